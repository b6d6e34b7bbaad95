"""The compiled loop that copies columns into rows."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from ntarp_dask.kernels import kernel

SQUARE_BYTES = 32  # the side of a *square* of numbers, which is turned over in registers
_TILE_BYTES = 2**20  # of the rows that are filled together: they stay in the cache
_SHORTEST_TILE = 128  # rows: a shorter run of a column is not fetched ahead


@kernel
def interleave_into(out: np.ndarray, addresses: np.ndarray) -> None:
    """Fill ``out``, no smaller than a square, from the columns that start at ``addresses``.

    At an edge, the last square overlaps the one before.
    """
    n_rows, width = out.shape
    side = SQUARE_BYTES // out.itemsize
    tile = max(_TILE_BYTES // out.strides[0] // side * side, _SHORTEST_TILE)
    for start in range(0, n_rows, tile):
        for column in range(0, width, side):
            for row in range(start, min(start + tile, n_rows), side):
                _copy_square(out, addresses, min(row, n_rows - side), min(column, width - side))


def _square(_: Any, out: Any, addresses: Any, row: Any, column: Any) -> Any:
    """Inside a kernel, copy the square whose first number goes to ``out[row, column]``."""
    size = out.dtype.bitwidth // 8
    side = SQUARE_BYTES // size

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target = context.make_array(out)(context, builder, arguments[0])
        starts = context.make_array(addresses)(context, builder, arguments[1]).data
        first_row, first_column = arguments[2:]
        number, index = context.get_value_type(out.dtype), first_row.type
        vector = ir.VectorType(number, side).as_pointer()
        lines = []
        for j in range(side):
            start = builder.load(builder.gep(starts, [builder.add(first_column, index(j))]))
            place = builder.gep(builder.inttoptr(start, number.as_pointer()), [first_row])
            lines.append(builder.load(builder.bitcast(place, vector), align=1))
        width = builder.extract_value(target.shape, 1)
        for i, line in enumerate(_transposed(builder, lines)):
            offset = builder.add(builder.mul(builder.add(first_row, index(i)), width), first_column)
            builder.store(line, builder.bitcast(builder.gep(target.data, [offset]), vector), size)
        return context.get_dummy_value()

    return numba.void(out, addresses, numba.intp, numba.intp), generate


def _transposed(builder: Any, lines: list[Any]) -> list[Any]:
    """Swap the two off-diagonal quarters of the square, then those of each quarter, and so on."""
    side, lines = len(lines), list(lines)
    lanes = ir.VectorType(ir.IntType(32), side)
    half = side // 2
    while half:
        upper = lanes([side + j - half if j & half else j for j in range(side)])
        lower = lanes([side + j if j & half else j + half for j in range(side)])
        for i in range(side):
            if not i & half:
                pair = lines[i], lines[i + half]
                lines[i] = builder.shuffle_vector(*pair, upper)
                lines[i + half] = builder.shuffle_vector(*pair, lower)
        half //= 2
    return lines


_copy_square: Any = intrinsic(_square)
