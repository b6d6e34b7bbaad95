"""Run ntarp-dask on workers that SLURM starts, over mutual TLS. See docs/deploy.md."""

import os
import queue
import shlex
import subprocess
import sys
from pathlib import Path
from typing import Any

import click
import dask
import yaml
from distributed import Security, Status

try:
    from dask_jobqueue.slurm import SLURMCluster, SLURMJob
except ImportError:
    sys.exit("dask-jobqueue is needed: pip install 'ntarp-dask[slurm]'")

SUBMITTED: queue.Queue[str | None] = queue.Queue()  # for each job, why it was refused


class ReportingJob(SLURMJob):
    """Jobs are submitted in the background, where a refusal would only be logged."""

    async def start(self) -> None:
        try:
            await super().start()
        except Exception as error:
            self.status = Status.running  # as the cluster expects. There is no job to cancel
            SUBMITTED.put(str(error) or repr(error))
        else:
            SUBMITTED.put(None)


@click.command()
@click.option("--certs", required=True, type=Path, help="From make-certs.sh; on a shared disk.")
@click.option("--interface", required=True, help="The network that the nodes share, such as ib0.")
@click.option("--jobs", default=4, type=click.IntRange(min=1), show_default=True)
@click.option("--cores", default=8, type=click.IntRange(min=1), show_default=True, help="Per job.")
@click.option("--memory", default="16GiB", show_default=True, help="Per job.")
@click.option("--walltime", default="01:00:00", show_default=True)
@click.option("--queue", help="The SLURM partition.")
@click.option("--account", help="The account to charge.")
@click.option("--dry-run", is_flag=True, help="Print the job script and submit nothing.")
@click.argument("arguments", nargs=-1)
def main(certs: Path, jobs: int, dry_run: bool, arguments: tuple[str, ...], **job: Any) -> None:
    """Submit worker jobs, run `ntarp-dask ARGUMENTS` on them, and cancel them.

    Put -- before ARGUMENTS.
    """
    config = certs.resolve() / "dask.yaml"
    if not config.is_file():
        raise click.UsageError(f"{certs} holds no dask.yaml: make it with make-certs.sh.")
    if shlex.quote(str(config)) != str(config):
        # dask-jobqueue writes the keys' paths into the job script unquoted.
        raise click.UsageError("--certs must be a path without spaces or shell characters.")
    if not (arguments or dry_run):
        raise click.UsageError("Give the arguments of ntarp-dask after --.")
    dask.config.update(dask.config.config, yaml.safe_load(config.read_text()))

    with SLURMCluster(
        job_cls=ReportingJob,
        job_name="ntarp-dask",
        security=Security(),
        scheduler_options={"dashboard_address": "127.0.0.1:0"},
        worker_extra_args=["--dashboard-address", "127.0.0.1:0"],
        job_script_prologue=[
            f"export DASK_CONFIG={config}",
            # The environment may be read-only, and a cache on a shared disk is slow.
            'export NUMBA_CACHE_DIR="${TMPDIR:-/tmp}/numba-$SLURM_JOB_ID"',
        ],
        **job,
    ) as cluster:
        if dry_run:
            click.echo(cluster.job_script())
            return
        cluster.scale(jobs=jobs)
        outcomes = [SUBMITTED.get() for _ in range(jobs)]
        if all(outcomes):  # with any job at all, the work gets done
            raise click.ClickException(f"SLURM took no job. {outcomes[0]}")
        command = [sys.executable, "-c", "from ntarp_dask.cli import main; main()", *arguments]
        done = subprocess.run(
            [*command, "--scheduler", cluster.scheduler_address],
            env={**os.environ, "DASK_CONFIG": str(config)},
        )
    sys.exit(done.returncode)


if __name__ == "__main__":
    main()
