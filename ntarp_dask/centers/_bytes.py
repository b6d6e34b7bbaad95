"""Products of rows and centres that were rounded to bytes: with AVX2, four times as fast as floats.

The rounding errors are measured, so the products give sure bounds. A point's bytes are multiples of
its own *step*. It is so coarse that the product of two points over one *segment* of features fits
in 16 bits. The sums may then wrap round on their way, and never need widening within a segment.
"""

from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba.extending import intrinsic

from ntarp_dask.kernels import kernel

SEGMENT = 128  # features
QUAD = 4  # features that one instruction takes from each of eight centres
PANEL, BAND = 16, 6  # the centres and the rows whose sums fill the registers
LIFT = 90  # the largest byte. A row's are lifted by it to be unsigned, and 2 * 180 * 90 < 2**15
_LONGEST = 175  # of a segment, in steps. Rounding adds at most 5.7, and 180.7**2 < 2**15
_TINY = 1e-15  # a step whose square float32 can hold


@cache
def can_multiply_bytes() -> bool:
    """Tell whether numba compiles for this very processor, and that has AVX2."""
    config: Any = numba.config
    if config.CPU_NAME or config.CPU_FEATURES is not None or not config.ENABLE_AVX:
        return False
    return bool(binding.get_host_cpu_features().get("avx2"))


@kernel
def round_into(out: np.ndarray, points: np.ndarray, lift: int, figures: np.ndarray) -> None:
    """Round float32 points, and fill ``figures`` with their steps, lengths and errors' lengths."""
    width, real = points.shape[1], np.float32
    for i in range(len(points)):
        total = longest = real(0)
        for first in range(0, width, SEGMENT):
            squares = real(0)
            for j in range(np.uint64(first), np.uint64(min(first + SEGMENT, width))):
                squares += points[i, j] * points[i, j]
            total, longest = total + squares, max(longest, squares)
        top = np.uint32(0)  # sizes order as their bits do, and those compare many at a time
        for j in range(width):
            top = max(top, np.uint32(real(points[i, j]).view(np.uint32) & np.uint32(0x7FFFFFFF)))
        step = real(max(np.sqrt(longest) / _LONGEST, np.uint32(top).view(np.float32) / LIFT, _TINY))
        inverse, error = real(1) / step, real(0)
        for j in range(width):
            exact = points[i, j] * inverse
            rounded = np.rint(exact)
            error += (exact - rounded) * (exact - rounded)
            out[i, j] = np.int32(rounded + real(lift))
        figures[0, i], figures[1, i], figures[2, i] = step, np.sqrt(total), np.sqrt(error) * step


def packed(centers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lay float32 centres out for `multiply`: panels, what the lift adds, and their figures."""
    count, width = centers.shape
    n_panels, n_quads = -(-count // PANEL), -(-width // QUAD)
    rounded = np.zeros((n_panels * PANEL, n_quads * QUAD), np.int8)
    figures = np.empty((3, count), np.float32)
    round_into(rounded, centers, 0, figures)
    panels = rounded.view(np.int32).reshape(n_panels, PANEL, n_quads).transpose(0, 2, 1)
    sums = np.add.reduceat(rounded, np.arange(0, width, SEGMENT), axis=1, dtype=np.int32)
    return np.ascontiguousarray(panels), np.ascontiguousarray((-LIFT * sums.T) & 0xFFFF), figures


@kernel
def multiply(rows: np.ndarray, panels: np.ndarray, unlifts: np.ndarray, out: np.ndarray) -> None:
    """Multiply whole bands of lifted rows by packed centres, into int32."""
    out[:] = 0
    n_quads, each = panels.shape[1], SEGMENT // QUAD
    for panel in range(len(panels)):
        for band in range(0, len(rows), BAND):
            for segment in range(len(unlifts)):
                _add_products(
                    rows.ctypes.data + band * rows.strides[0] + segment * SEGMENT,
                    rows.strides[0],
                    panels.ctypes.data + (panel * n_quads + segment * each) * PANEL * QUAD,
                    unlifts.ctypes.data + segment * unlifts.strides[0] + panel * PANEL * 4,
                    out.ctypes.data + band * out.strides[0] + panel * PANEL * 4,
                    out.strides[0],
                    min(each, n_quads - segment * each),
                )


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Write the loop for one band, panel and segment. Its arguments are addresses and strides."""
    rows, row_stride, panel, unlifts, out, out_stride, n_quads = arguments
    word, number = ir.IntType(32), n_quads.type
    words, halves = ir.VectorType(word, 8), ir.VectorType(ir.IntType(16), 16)
    octets = ir.VectorType(ir.IntType(8), 32)
    pair_sums = builder.module.declare_intrinsic(
        "llvm.x86.avx2.pmadd.ub.sw", fnty=ir.FunctionType(halves, [octets, octets])
    )

    def at(kind: Any, address: Any, stride: Any, count: Any, offset: int = 0) -> Any:
        start = builder.inttoptr(address, ir.IntType(8).as_pointer())
        place = builder.gep(start, [builder.add(builder.mul(stride, count), number(offset))])
        return builder.bitcast(place, kind.as_pointer())

    def load(kind: Any, *place: Any) -> Any:
        return builder.load(at(kind, *place), align=1)

    offsets = range(0, PANEL * QUAD, 32)
    firsts = {offset: load(halves, unlifts, number(0), number(0), offset) for offset in offsets}
    before, loop, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.branch(loop)
    builder.position_at_end(loop)
    quad = builder.phi(number)
    sums = {(row, offset): builder.phi(halves) for row in range(BAND) for offset in offsets}
    centers = {k: load(octets, panel, number(PANEL * QUAD), quad, k) for k in offsets}
    features, added = builder.add(rows, builder.mul(quad, number(QUAD))), {}
    for row in range(BAND):
        four = load(word, features, row_stride, number(row))
        spread = builder.insert_element(words(None), four, word(0))
        spread = builder.bitcast(builder.shuffle_vector(spread, spread, words(None)), octets)
        for offset in offsets:
            total = sums[row, offset]
            added[row, offset] = builder.add(
                total, builder.call(pair_sums, [spread, centers[offset]])
            )
            total.add_incoming(firsts[offset], before)
            total.add_incoming(added[row, offset], loop)
    following = builder.add(quad, number(1))
    quad.add_incoming(number(0), before)
    quad.add_incoming(following, loop)
    builder.cbranch(builder.icmp_signed("<", following, n_quads), loop, after)
    builder.position_at_end(after)
    half = words([16] * 8)
    for (row, offset), total in added.items():
        # Each centre has two sums of 16 bits. Add them in the upper half, and bring that down.
        both = builder.bitcast(total, words)
        product = builder.ashr(builder.add(both, builder.shl(both, half)), half)
        place = at(words, out, out_stride, number(row), offset)
        builder.store(builder.add(builder.load(place, align=1), product), place, align=1)
    return context.get_dummy_value()


def _typed(
    _: Any, rows: Any, stride: Any, panel: Any, unlifts: Any, out: Any, step: Any, count: Any
) -> Any:
    return numba.void(*[numba.intp] * 7), _generate


_add_products: Any = intrinsic(_typed)
