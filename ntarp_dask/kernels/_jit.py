"""The one numba decorator. Modules that use it are imported when first needed.

A *kernel* is a compiled function of plain arrays.
"""

import hashlib
import sys
import threading
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import event
from numba.extending import intrinsic, overload

CACHE_LINE = 64  # bytes
# Serial and without the GIL, since Dask supplies the threads. Sums may be reordered, so that
# they vectorise, but infinities and NaN keep their meaning.
_OPTIONS: Any = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
}
IS_INTERPRETED = bool(vars(numba.config)["DISABLE_JIT"])  # by NUMBA_DISABLE_JIT, for debugging
_DIGEST_DIGITS = 10  # in the name of a file of the cache
_NAMING = threading.Lock()
COMPILING: list[None] = []  # an entry for each function that numba is at


class _Compilations(event.Listener):
    def on_start(self, _: Any) -> None:
        COMPILING.append(None)

    def on_end(self, _: Any) -> None:
        del COMPILING[-1:]


event.register("numba:compile", _Compilations())


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function of plain arrays on its first call, and keep the result on disk.

    If numba's cache cannot be read or written, the function is compiled without it. The result
    can be called from Python and from other compiled code.
    """
    if IS_INTERPRETED:
        return np.errstate(all="ignore")(function)  # as compiled arithmetic is silent
    uncached = numba.njit(**_OPTIONS)(function)
    compiled = None

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        nonlocal compiled
        if compiled is None:  # not sooner, since its module has only now all its names
            with _NAMING:
                compiled = compiled or _with_cache(function) or uncached
        tried = compiled
        try:
            return tried(*arguments, **keywords)
        except Exception as error:
            # A damaged file can raise anything, and does so before the function starts. A fault
            # of the function's own comes again below, but a lack of memory midway might not.
            if tried is uncached or isinstance(error, MemoryError):
                raise
        result = uncached(*arguments, **keywords)
        compiled = uncached
        return result

    # Compiled callers take the function into their own code, so only the outermost uses the cache.
    overload(call, jit_options=_OPTIONS, strict=False)(lambda *_, **__: function)
    return call


def _with_cache(function: Any) -> Any:
    """Compile under a name that changes with all code and constants that the function may use.

    numba looks only at a function's own file, and would run old callees after an upgrade.
    """
    digest = hashlib.sha256()
    for names in _modules_used(function.__globals__):
        digest.update(Path(names["__file__"]).read_bytes() if _has_source(names) else b"")
        numbers = {name: x for name, x in names.items() if isinstance(x, int | float)}
        digest.update(repr(numbers).encode())
    function.__qualname__ = f"{function.__name__}_{digest.hexdigest()[:_DIGEST_DIGITS]}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no writable place for the cache
        return None


def _has_source(names: dict[str, Any]) -> bool:
    return Path(names.get("__file__") or "").is_file()


def _modules_used(first: dict[str, Any]) -> list[dict[str, Any]]:
    """List the globals of a module, and of those in its package whose definitions it imports."""
    package = first["__name__"].partition(".")[0]
    found = {first["__name__"]: first}
    pending = [first]
    while pending:
        for value in list(pending.pop().values()):
            home = getattr(value, "__module__", None)
            if isinstance(home, str) and home.partition(".")[0] == package and home not in found:
                found[home] = vars(sys.modules[home])
                pending.append(found[home])
    return [found[name] for name in sorted(found)]


def _prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Inside a kernel, start loading the cache line ``offset`` bytes into an array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        byte, number = ir.IntType(8).as_pointer(), ir.IntType(32)
        address = builder.gep(builder.bitcast(data, byte), [arguments[1]])
        kind = ir.FunctionType(ir.VoidType(), [byte, number, number, number])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [byte], kind)
        builder.call(hint, [address, number(0), number(3), number(1)])  # read, keep, data
        return context.get_dummy_value()

    return numba.void(array, numba.intp), generate


prefetch: Any = (lambda *_: None) if IS_INTERPRETED else intrinsic(_prefetch)
