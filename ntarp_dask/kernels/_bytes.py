"""Products of rows and centres that were rounded to bytes: with AVX2, four times as fast as floats.

The rounding errors are measured, so the products give sure bounds. A point's bytes are multiples of
its own *step*. It is so coarse that the product of two points over one *segment* of features fits
in 16 bits. The sums may then wrap round on their way, and never need widening within a segment.
A processor with AVX-512's VNNI adds them up in 32 bits, to the same result and faster still.
"""

from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba.extending import intrinsic

from ntarp_dask.kernels._jit import CACHE_LINE, IS_INTERPRETED, kernel

SEGMENT = 128  # features
QUAD = 4  # features that one instruction takes from each of eight centres
LIFT = 90  # the largest byte. A row's are lifted by it to be unsigned, and 2 * 180 * 90 < 2**15
_LONGEST = 175  # of a segment, in steps. Rounding adds at most 5.7, and 180.7**2 < 2**15
_TINY = 1e-15  # a step whose square float32 can hold


@cache
def _has(feature: str) -> bool:
    """Tell whether the processor that numba compiles for has a feature."""
    config: Any = numba.config
    if IS_INTERPRETED or not config.ENABLE_AVX:
        return False
    if config.CPU_NAME or config.CPU_FEATURES is not None:
        return f"+{feature}" in (config.CPU_FEATURES or "").split(",")
    return bool(binding.get_host_cpu_features().get(feature))


# The centres and the rows whose sums fill the registers.
PANEL, BAND = 32 if _has("avx512vnni") else 16, 6
_RUN = 2**16 if _has("avx512vnni") else SEGMENT  # features whose products a register can add up


def can_multiply_bytes() -> bool:
    return _has("avx2")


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
    panels, unlifts = empty_panels(*centers.shape)
    figures = np.empty((3, len(centers)), np.float32)
    rounded = np.zeros((len(centers), panels.shape[1] * QUAD), np.int8)
    round_into(rounded, centers, 0, figures)
    pack_into(panels, unlifts, 0, rounded)
    return panels, unlifts, figures


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Give zeros that start at a cache line, so that no wide load takes two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    room = np.zeros(size + CACHE_LINE, np.uint8)
    start = -room.ctypes.data % CACHE_LINE
    return room[start : start + size].view(dtype).reshape(shape)


def empty_panels(count: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Make room for so many centres: their panels, and what the lift adds in each segment."""
    n_panels = -(-count // PANEL)
    panels = aligned_zeros((n_panels, -(-width // QUAD), PANEL), np.int32)
    return panels, np.zeros((-(-width // _RUN), n_panels * PANEL), np.int32)


@kernel
def pack_into(panels: np.ndarray, unlifts: np.ndarray, first: int, rounded: np.ndarray) -> None:
    """Put centres, rounded with no lift and in whole quads, in the places from ``first`` on."""
    quads = rounded.view(np.int32)
    for i in range(len(rounded)):
        panel, lane = divmod(first + i, PANEL)
        for quad in range(quads.shape[1]):
            panels[panel, quad, lane] = quads[i, quad]
        for segment in range(len(unlifts)):
            total = 0
            for byte in rounded[i, segment * _RUN : (segment + 1) * _RUN]:
                total += byte
            unlifts[segment, first + i] = -LIFT * total


@kernel
def multiply(rows: np.ndarray, panels: np.ndarray, unlifts: np.ndarray, out: np.ndarray) -> None:
    """Multiply whole bands of lifted rows by packed centres, into int32."""
    n_quads, each = panels.shape[1], _RUN // QUAD
    for panel in range(len(panels)):
        for band in range(0, len(rows), BAND):
            for segment in range(len(unlifts)):
                _add_products(
                    rows.ctypes.data + band * rows.strides[0] + segment * _RUN,
                    rows.strides[0],
                    panels.ctypes.data + (panel * n_quads + segment * each) * PANEL * QUAD,
                    unlifts.ctypes.data + segment * unlifts.strides[0] + panel * PANEL * 4,
                    out.ctypes.data + band * out.strides[0] + panel * PANEL * 4,
                    out.strides[0],
                    min(each, n_quads - segment * each),
                    segment,
                )


class _Avx2:
    """Eight centres to a register, each with two sums of 16 bits."""

    def __init__(self, builder: Any) -> None:
        self.builder, self.words = builder, ir.VectorType(ir.IntType(32), 8)
        self.halves, self.octets = (
            ir.VectorType(ir.IntType(16), 16),
            ir.VectorType(ir.IntType(8), 32),
        )

    def start(self, unlifts: Any) -> Any:
        return self.builder.and_(unlifts, self.words([0xFFFF] * 8))

    def add(self, sums: Any, row: Any, centers: Any) -> Any:
        builder, kind = self.builder, ir.FunctionType(self.halves, [self.octets] * 2)
        pair_sums = builder.module.declare_intrinsic("llvm.x86.avx2.pmadd.ub.sw", fnty=kind)
        pairs = builder.call(pair_sums, [builder.bitcast(x, self.octets) for x in (row, centers)])
        return builder.bitcast(builder.add(builder.bitcast(sums, self.halves), pairs), self.words)

    def finish(self, sums: Any) -> Any:
        """Add the two sums in the upper half, and bring that down."""
        builder, half = self.builder, self.words([16] * 8)
        return builder.ashr(builder.add(sums, builder.shl(sums, half)), half)


class _Vnni:
    """Sixteen centres to a register, each with one sum."""

    def __init__(self, builder: Any) -> None:
        self.builder, self.words = builder, ir.VectorType(ir.IntType(32), 16)

    def start(self, unlifts: Any) -> Any:
        return unlifts

    def add(self, sums: Any, row: Any, centers: Any) -> Any:
        kind = ir.FunctionType(self.words, [self.words] * 3)
        quad_sums = self.builder.module.declare_intrinsic("llvm.x86.avx512.vpdpbusd.512", fnty=kind)
        return self.builder.call(quad_sums, [sums, row, centers])

    def finish(self, sums: Any) -> Any:
        return sums


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Write the loop for one band, panel and segment. Its arguments are addresses and strides."""
    rows, row_stride, panel, unlifts, out, out_stride, n_quads, segment = arguments
    unit = _Vnni(builder) if _has("avx512vnni") else _Avx2(builder)
    word, words, number = ir.IntType(32), unit.words, n_quads.type

    def at(kind: Any, address: Any, stride: Any, count: Any, offset: int = 0) -> Any:
        start = builder.inttoptr(address, ir.IntType(8).as_pointer())
        place = builder.gep(start, [builder.add(builder.mul(stride, count), number(offset))])
        return builder.bitcast(place, kind.as_pointer())

    def load(kind: Any, *place: Any) -> Any:
        return builder.load(at(kind, *place), align=1)

    offsets = range(0, PANEL * QUAD, words.count * QUAD)
    firsts = {k: unit.start(load(words, unlifts, number(0), number(0), k)) for k in offsets}
    before, loop, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.branch(loop)
    builder.position_at_end(loop)
    quad = builder.phi(number)
    sums = {(row, offset): builder.phi(words) for row in range(BAND) for offset in offsets}
    centers = {k: load(words, panel, number(PANEL * QUAD), quad, k) for k in offsets}
    features, added = builder.add(rows, builder.mul(quad, number(QUAD))), {}
    for row in range(BAND):
        four = load(word, features, row_stride, number(row))
        spread = builder.insert_element(words(None), four, word(0))
        spread = builder.shuffle_vector(spread, spread, words(None))
        for offset in offsets:
            total = sums[row, offset]
            added[row, offset] = unit.add(total, spread, centers[offset])
            total.add_incoming(firsts[offset], before)
            total.add_incoming(added[row, offset], loop)
    following = builder.add(quad, number(1))
    quad.add_incoming(number(0), before)
    quad.add_incoming(following, loop)
    builder.cbranch(builder.icmp_signed("<", following, n_quads), loop, after)
    builder.position_at_end(after)
    is_first = builder.icmp_signed("==", segment, number(0))
    for (row, offset), total in added.items():
        place = at(words, out, out_stride, number(row), offset)
        earlier = builder.select(is_first, words(None), builder.load(place, align=1))
        builder.store(builder.add(earlier, unit.finish(total)), place, align=1)
    return context.get_dummy_value()


def _typed(
    _: Any,
    rows: Any,
    stride: Any,
    panel: Any,
    unlifts: Any,
    out: Any,
    step: Any,
    count: Any,
    segment: Any,
) -> Any:
    return numba.void(*[numba.intp] * 8), _generate


_add_products: Any = intrinsic(_typed)
