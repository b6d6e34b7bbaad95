"""deploy/: the scripts are run on loopback; the container files are only read and checked."""

import os
import shlex
import socket
import ssl
import subprocess
import sys
import urllib.request
from pathlib import Path

import psutil
import pytest
import yaml
from distributed import Client, Security
from distributed.cli import dask_scheduler, dask_worker

from ntarp_dask.cli import main

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
BIN = Path(sys.executable).parent
ENV = {**os.environ, "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
JOB = ["cluster", ROOT / "ntarp_dask/data/penguins.csv", "--exclude=year", "--standardize"]
JOB += ["--n-clusters=3", "--seed=0"]

pytestmark = pytest.mark.skipif(os.name != "posix", reason="The scripts need a POSIX shell.")


def run(*command, **env):
    env = {**ENV, **env}
    return subprocess.run(command, env=env, capture_output=True, text=True, timeout=180)


def read(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def listening(processes):
    sockets = [each for process in processes for each in process.net_connections()]
    return [each.laddr for each in sockets if each.status == psutil.CONN_LISTEN]


def parse(command):
    """Parse a command line with the real command's parser, without running it."""
    if command[0] == "ntarp-dask":
        parser = main.commands[command[1]]
    else:
        assert command[0] == "dask"
        parser = {"scheduler": dask_scheduler.main, "worker": dask_worker.main}[command[1]]
    options, _, _ = parser.make_parser(parser.context_class(parser)).parse_args(command[2:])
    # Dask passes options that it does not know on to preload scripts.
    assert not isinstance(options.get("preload_argv"), tuple) or not options["preload_argv"]
    return options


@pytest.fixture(scope="module")
def certs(tmp_path_factory):
    path = tmp_path_factory.mktemp("tls") / "certs"
    made = run(DEPLOY / "make-certs.sh", path)
    assert made.returncode == 0, made.stderr
    return path


@pytest.fixture(scope="module")
def local_result(tmp_path_factory):
    path = tmp_path_factory.mktemp("local") / "out.csv"
    main([*map(str, JOB), "-o", str(path)], standalone_mode=False)
    return path.read_text()


@pytest.fixture(scope="module")
def started(certs):
    """The address and the processes of a cluster from start-cluster.sh."""
    env = {**ENV, "PORT": "0", "HTTP_PORT": "0", "WORKERS": "1"}
    command = [DEPLOY / "start-cluster.sh", certs]
    with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True) as script:
        try:
            address = script.stdout.readline().strip()
            assert address.startswith("tls://127.0.0.1:")
            security = Security(
                tls_ca_file=str(certs / "ca.pem"),
                tls_client_cert=str(certs / "client.pem"),
                tls_client_key=str(certs / "client.key"),
            )
            with Client(address, security=security, set_as_default=False) as client:
                client.wait_for_workers(1, timeout=120)
                pids = [client.run_on_scheduler(os.getpid), *client.run(os.getpid).values()]
                http = client.scheduler_info()["services"]["dashboard"]
            scheduler, worker = map(psutil.Process, pids)
            processes = [scheduler, worker, worker.parent()]
            yield address, http, processes
        finally:
            script.terminate()
    assert not psutil.wait_procs(processes, timeout=30)[1]


def test_the_command_over_tls_gives_the_local_result(started, certs, local_result, tmp_path):
    address, http, _ = started
    job = [BIN / "ntarp-dask", *JOB, "-o", tmp_path / "out.csv", "--scheduler", address]
    done = run(*job, DASK_CONFIG=str(certs / "dask.yaml"))
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "out.csv").read_text() == local_result
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://127.0.0.1:{http}/health", timeout=30) as health:
        assert health.status == 200


@pytest.mark.parametrize("identity", ["own", "none", "foreign"])
def test_only_the_clusters_own_certificates_are_let_in(started, certs, identity, tmp_path):
    context = ssl.create_default_context(cafile=certs / "ca.pem")
    context.check_hostname = False
    if identity == "foreign":
        certs = tmp_path / "other"
        run(DEPLOY / "make-certs.sh", certs)
    if identity != "none":
        context.load_cert_chain(certs / "client.pem", certs / "client.key")
    port = int(started[0].rpartition(":")[2])
    with socket.create_connection(("127.0.0.1", port), timeout=30) as plain:
        try:
            with context.wrap_socket(plain) as secured:
                greeting = secured.recv(1)
        except (ssl.SSLError, ConnectionError):
            greeting = b""
    assert bool(greeting) == (identity == "own")


def test_the_command_without_a_certificate_fails_and_writes_nothing(started, tmp_path):
    done = run(BIN / "ntarp-dask", *JOB, "-o", tmp_path / "out.csv", "--scheduler", started[0])
    assert done.returncode != 0
    assert f"Cannot reach a Dask scheduler at {started[0]}" in done.stderr
    assert "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())


def test_the_script_listens_on_loopback_only(started):
    addresses = listening(started[2])
    assert len(addresses) >= 5  # Scheduler and worker, their HTTP ports, and the nanny.
    assert {each.ip for each in addresses} == {"127.0.0.1"}


def test_the_test_cluster_listens_on_loopback_only(client):
    workers = map(psutil.Process, client.run(os.getpid).values())
    assert {each.ip for each in listening([psutil.Process(), *workers])} == {"127.0.0.1"}


def test_keys_are_private_and_never_replaced(certs):
    keys = {path: path.read_bytes() for path in certs.glob("*.key")}
    assert {path.stem for path in keys} == {"scheduler", "worker", "client"}
    assert all(path.stat().st_mode & 0o077 == 0 for path in keys)
    again = run(DEPLOY / "make-certs.sh", certs)
    assert again.returncode != 0
    assert "name a new directory" in again.stderr
    assert all(path.read_bytes() == key for path, key in keys.items())


def test_the_config_finds_keys_in_an_awkward_directory(tmp_path):
    path = tmp_path / "R&D's keys"
    run(DEPLOY / "make-certs.sh", path)
    comm = yaml.safe_load((path / "dask.yaml").read_text())["distributed"]["comm"]
    assert comm["require-encryption"]
    assert Path(comm["tls"]["worker"]["key"]).samefile(path / "worker.key")


def loopback():
    return next(
        name
        for name, addresses in psutil.net_if_addrs().items()
        if any(each.address == "127.0.0.1" for each in addresses)
    )


def test_the_slurm_job_script(certs):
    pytest.importorskip("dask_jobqueue")
    flags = f"--interface {loopback()} --cores 4 --memory 8GiB --queue short --dry-run".split()
    done = run(sys.executable, DEPLOY / "slurm.py", "--certs", certs, *flags)
    assert done.returncode == 0, done.stderr
    lines = done.stdout.strip().splitlines()
    for directive in ["-p short", "--cpus-per-task=4", "--mem=8G", "-t 01:00:00"]:
        assert f"#SBATCH {directive}" in lines
    assert f"export DASK_CONFIG={certs / 'dask.yaml'}" in lines
    worker = parse(["dask", "worker", *shlex.split(lines[-1])[3:]])
    assert worker["scheduler"].startswith("tls://127.0.0.1:")
    assert worker["tls_key"] == str(certs / "worker.key")
    assert worker["dashboard_address"] == "127.0.0.1:0"


def test_a_job_that_slurm_refuses_ends_the_run(certs, tmp_path):
    pytest.importorskip("dask_jobqueue")
    (tmp_path / "sbatch").write_text("#!/bin/sh\necho 'invalid partition: nope' >&2\nexit 1\n")
    (tmp_path / "sbatch").chmod(0o755)
    flags = f"--interface {loopback()} --jobs 2 --queue nope -- cluster in.csv -o out.csv".split()
    done = run(sys.executable, DEPLOY / "slurm.py", "--certs", certs, *flags, PATH=str(tmp_path))
    assert done.returncode == 1
    assert "invalid partition: nope" in done.stderr.partition("Error: SLURM took no job")[2]
    assert "Traceback" not in done.stderr


def test_the_image_copies_what_exists_and_is_not_root():
    lines = [line.split() for line in (DEPLOY / "Dockerfile").read_text().splitlines() if line]
    copies = [words[1:-1] for words in lines if words[0] == "COPY" and "--from" not in words[1]]
    assert copies
    assert all((ROOT / source).exists() for sources in copies for source in sources)
    assert [words[1] for words in lines if words[0] == "USER"] == ["1000"]


def test_compose_publishes_on_loopback_and_scales():
    services = read("compose.yaml")["services"]
    ports = [port for service in services.values() for port in service.get("ports", [])]
    assert ports
    assert all(port.startswith("127.0.0.1:") for port in ports)
    scheduler, worker = (parse(services[name]["command"]) for name in ("scheduler", "worker"))
    assert worker["scheduler"] == f"{scheduler['protocol']}://scheduler:{scheduler['port']}"
    health = services["scheduler"]["healthcheck"]["test"][-1]
    assert f"{scheduler['dashboard_address']}/health" in health
    assert not {"ports", "container_name"} & set(services["worker"])


@pytest.mark.parametrize(("name", "kind"), [("cluster", "DaskCluster"), ("job", "DaskJob")])
def test_kubernetes_resources_are_wired_as_the_operator_expects(name, kind):
    resource = read(f"kubernetes/{name}.yaml")
    assert (resource["apiVersion"], resource["kind"]) == ("kubernetes.dask.org/v1", kind)
    name, spec = resource["metadata"]["name"], resource["spec"]
    cluster = spec["cluster"]["spec"] if kind == "DaskJob" else spec
    service = cluster["scheduler"]["service"]
    assert service["type"] == "ClusterIP"
    assert service["selector"] == {"dask.org/cluster-name": name, "dask.org/component": "scheduler"}
    (scheduler,) = cluster["scheduler"]["spec"]["containers"]
    ports = {port["name"]: port["containerPort"] for port in scheduler["ports"]}
    assert ports == {"tcp-comm": 8786, "http-dashboard": 8787}
    assert {port["targetPort"]: port["port"] for port in service["ports"]} == ports
    assert parse(scheduler["args"])["protocol"] == "tls"
    for pod in [cluster["worker"], *([spec["job"]] if kind == "DaskJob" else [])]:
        (container,) = pod["spec"]["containers"]
        parse(container["args"])
        address = {"name": "DASK_SCHEDULER_ADDRESS", "value": f"tls://{name}-scheduler:8786"}
        assert address in container["env"]
        assert "/etc/dask-tls" in [mount["mountPath"] for mount in container["volumeMounts"]]


def test_a_job_with_bad_input_fails_for_good(started, certs, tmp_path):
    pod = read("kubernetes/job.yaml")["spec"]["job"]["spec"]
    # The operator deletes the cluster when the pod has Failed, which one that restarts never has.
    assert pod["restartPolicy"] == "Never"
    command = [
        word.replace("/data", str(tmp_path)).replace("$(DASK_SCHEDULER_ADDRESS)", started[0])
        for word in pod["containers"][0]["args"]
    ]
    done = run(*command, DASK_CONFIG=str(certs / "dask.yaml"))
    assert done.returncode != 0
    assert "events.parquet" in done.stderr


def test_a_job_waits_for_its_scheduler_but_not_for_ever():
    resource = read("kubernetes/job.yaml")
    (waiter,) = resource["spec"]["job"]["spec"]["initContainers"]
    *command, host, port, _ = waiter["args"]
    service = resource["spec"]["cluster"]["spec"]["scheduler"]["service"]
    assert host == f"{resource['metadata']['name']}-scheduler"
    assert int(port) in [each["port"] for each in service["ports"]]
    with socket.socket() as scheduler:
        scheduler.bind(("127.0.0.1", 0))
        command += map(str, scheduler.getsockname())
        gave_up = run(*command, "0")
        assert gave_up.returncode != 0
        assert "No scheduler" in gave_up.stderr
        with subprocess.Popen([*command, "60"], env=ENV, stdout=subprocess.PIPE) as waiting:
            assert waiting.stdout.readline().startswith(b"Waiting")
            scheduler.listen()
            assert waiting.wait(60) == 0
