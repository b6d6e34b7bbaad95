"""Picking the few of many keys that lie in a range, sixteen at a time."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from ntarp_dask.kernels._jit import IS_INTERPRETED, kernel

_LANES = 16


@kernel
def places_between(keys: np.ndarray, low: int, high: int, out: np.ndarray) -> int:
    """List the keys above ``low`` and up to ``high``, and count them. They fill whole lanes."""
    count = 0
    if IS_INTERPRETED:
        places = np.flatnonzero((low < keys) & (keys <= high))
        out[: len(places)] = places
        return len(places)
    for start in range(0, len(keys), _LANES):
        mask = _mask_between(keys.ctypes.data + 4 * start, low, high)
        while mask:
            out[np.uint64(count)] = start + _lowest_bit(mask)
            mask, count = mask & (mask - 1), count + 1
    return count


def _typed_mask(_: Any, address: Any, low: Any, high: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = ir.VectorType(ir.IntType(32), _LANES)
        keys = builder.load(builder.inttoptr(arguments[0], words.as_pointer()), align=4)
        firsts = (builder.insert_element(words(None), x, words.element(0)) for x in arguments[1:])
        low, high = (builder.shuffle_vector(x, x, words(None)) for x in firsts)
        inside = builder.and_(
            builder.icmp_signed(">", keys, low), builder.icmp_signed("<=", keys, high)
        )
        return builder.zext(builder.bitcast(inside, ir.IntType(_LANES)), ir.IntType(64))

    return numba.int64(numba.intp, numba.int32, numba.int32), generate


def _typed_bit(_: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return numba.int64(numba.int64), generate


_mask_between: Any = intrinsic(_typed_mask)
_lowest_bit: Any = intrinsic(_typed_bit)
