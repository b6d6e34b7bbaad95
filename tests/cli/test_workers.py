import json
import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks its workers")

# A process has one fork server, so each case gets a process of its own.
PROGRAM = """
import json, os, signal, sys

def state():
    from threadpoolctl import threadpool_info
    is_preloaded = "ntarp_dask.auto" in sys.modules
    import numpy
    threads = {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}
    ignores_ctrl_c = signal.getsignal(signal.SIGINT) is signal.SIG_IGN
    return [is_preloaded, ignores_ctrl_c, *threads, os.environ["MKL_NUM_THREADS"]]

if __name__ == "__main__":
    from ntarp_dask.cli._workers import local_client, start_fork_server

    signal.signal(signal.SIGINT, signal.default_int_handler)
    before = dict(os.environ)
    start_fork_server()
    assert dict(os.environ) == before
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    with local_client(1, None) as client:
        print(json.dumps(client.submit(state).result()))
"""


def state_of_a_worker(tmp_path, **variables):
    program, folder = tmp_path / "program.py", tmp_path / "data"
    program.write_text(PROGRAM)
    folder.mkdir()
    (folder / "pandas.py").write_text("raise SystemExit('a file in the current folder was run')")
    usual = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    done = subprocess.run(
        [sys.executable, program], cwd=folder, env=usual | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_a_worker_starts_with_the_libraries_one_blas_thread_and_the_users_variables(tmp_path):
    assert state_of_a_worker(tmp_path, MKL_NUM_THREADS="3") == [True, True, 1, "3"]


def test_a_worker_is_spawned_if_no_socket_fits_in_the_temporary_folder(tmp_path):
    (deep := tmp_path / ("long" * 30)).mkdir()
    assert state_of_a_worker(tmp_path, TMPDIR=str(deep)) == [False, False, 1, "1"]
