"""Kernels run, whatever the state of numba's cache."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from ntarp_dask.kernels import _jit

pytestmark = pytest.mark.skipif(os.name != "posix", reason="Needs a limit on the size of files.")

# numba loads one kernel for a call from Python, and others for calls from compiled code.
SCRIPT = """
import os, pathlib, resource, runpy, shutil, sys
import numba, numpy as np

kernel = runpy.run_path(sys.argv[1])["kernel"]  # importing the whole package takes seconds

@kernel
def inner(value):
    return value + 1

@kernel
def outer(out):
    out[0] += inner(1)

if "full" in sys.argv:
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
if "replaced" in sys.argv:
    outer(np.zeros(1, np.float32))  # which settles the cache's place
    shutil.rmtree(os.environ["NUMBA_CACHE_DIR"])
    pathlib.Path(os.environ["NUMBA_CACHE_DIR"]).touch()
out = np.zeros(1)
outer(out)
outer(out)
assert out[0] == 4
assert numba.njit(lambda: inner(2.0))() == inner(2.0) == 3
"""


def run(script, cache, *arguments):
    env = {**os.environ, "NUMBA_CACHE_DIR": str(cache), "NUMBA_DEBUG_CACHE": "1"}
    command = [sys.executable, script, _jit.__file__, *arguments]
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr.splitlines()[-1]
    return done.stdout


@pytest.fixture(scope="module")
def script(tmp_path_factory):
    """The script's path. The cache that it fills lies beside it."""
    path = tmp_path_factory.mktemp("kernels") / "script.py"
    path.write_text(SCRIPT)
    run(path, path.parent / "cache")
    return path


def test_a_sound_cache_is_used(script):
    log = run(script, script.parent / "cache")
    assert "data loaded" in log
    assert "data saved" not in log


@pytest.mark.parametrize("fault", ["full", "replaced"])
def test_a_cache_that_cannot_be_written(script, fault, tmp_path):
    run(script, tmp_path / "cache", fault)


@pytest.mark.parametrize(("pattern", "content"), [("*.nbi", b""), ("*.nbc", b"not a pickle")])
def test_a_damaged_cache(script, pattern, content, tmp_path):
    cache = shutil.copytree(script.parent / "cache", tmp_path / "cache")
    files = list(cache.rglob(pattern))
    assert files
    for file in files:
        file.write_bytes(content)
    run(script, cache)


@pytest.mark.parametrize(("old", "new"), [("+ STEP", "+ STEP + 1"), ("STEP = 1", "STEP = 2")])
def test_an_upgrade_of_another_file_runs_the_new_code(old, new, tmp_path):
    files = {
        "__init__.py": "",
        "jit.py": Path(_jit.__file__).read_text(),
        "sizes.py": "STEP = 1",
        "inner.py": "from .jit import kernel\nfrom .sizes import STEP\n"
        "@kernel\ndef inner(x): return x + STEP",
        "outer.py": "from .jit import kernel\nfrom .inner import inner\n"
        "@kernel\ndef outer(x): return inner(x)",
    }
    (tmp_path / "package").mkdir()
    (tmp_path / "main.py").write_text("from package.outer import outer; print('got', outer(0))")
    for name, text in files.items():
        (tmp_path / "package" / name).write_text(text)
    assert "got 1" in run(tmp_path / "main.py", tmp_path / "cache")
    shutil.rmtree(tmp_path / "package" / "__pycache__", ignore_errors=True)
    for name in [name for name, text in files.items() if old in text]:
        (tmp_path / "package" / name).write_text(files[name].replace(old, new))
    assert "got 2" in run(tmp_path / "main.py", tmp_path / "cache")
