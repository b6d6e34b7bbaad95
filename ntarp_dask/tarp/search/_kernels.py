"""Compiled loops that put projected values into bins and read those, and two for refining.

A value's bin is read off the bits of ``1 + abs(value)``: the exponent and the first five bits of
the fraction. So bins are even near zero and widen with distance; the last takes all beyond it.

A bin's *code* is twice its number, counted outwards from zero, plus 1 on the lower side. A value's
*offset* is the rest of the fraction: how far out in its bin it lies, in 2**18 steps.

Each ``add`` kernel takes values of shape (n_directions, n_rows), and adds to a table with a line
for each direction and to ``squares``, each direction's sum of squared values.
"""

import numpy as np

from ntarp_dask.kernels import kernel

# `_histogram` decodes these bits, and repeats the numbers so that it need not import numba.
_OFFSET_BITS = 18  # float32's 23 bits of fraction, less the 5 that choose the bin
_OFFSET_MASK = 0x3FFFF
_COUNT_SHIFT = 40  # a packed word holds a count above this bit, and a sum of offsets below
_FLOAT32_ONE = 0x3F800000  # the bits of 1.0, where the first bin starts
_FLOAT32_LAST = 0x477FFFFF  # the bits of the last float32 below 2**16, where the last bin ends
_FLOAT64_ONE = 0x3FF0000000000000
_FLOAT64_OFFSET_BITS = 47  # 52 bits of fraction, less the same 5


@kernel
def _encode(line: np.ndarray, codes: np.ndarray, offsets: np.ndarray) -> float:
    """Fill in the code and the offset of each value of ``line``, and give their sum of squares."""
    squares = np.float32(0)
    for i in range(len(line)):
        value = line[i]
        squares += value * value
        bits = np.float32(abs(value) + np.float32(1)).view(np.uint32)
        bits = np.uint32(min(bits, np.uint32(_FLOAT32_LAST)) - np.uint32(_FLOAT32_ONE))
        codes[i] = ((bits >> np.uint32(_OFFSET_BITS)) << np.uint32(1)) | np.uint32(value < 0)
        offsets[i] = bits & np.uint32(_OFFSET_MASK)
    return float(squares)


@kernel
def add_tile(tile: np.ndarray, packed: np.ndarray, squares: np.ndarray) -> None:
    """Count each value and its offset by one addition to ``packed``, (n_directions, n_codes)."""
    codes = np.empty(tile.shape[1], np.uint32)
    offsets = np.empty(tile.shape[1], np.uint32)
    one_row = np.uint64(1 << _COUNT_SHIFT)
    for j in range(len(tile)):
        squares[j] += _encode(tile[j], codes, offsets)
        bins = packed[j]
        for i in range(len(codes)):
            bins[codes[i]] += one_row + offsets[i]


@kernel
def add_weighted_tile(
    tile: np.ndarray, weights: np.ndarray, table: np.ndarray, squares: np.ndarray
) -> None:
    """Add each weight and weighted offset to ``table``, of shape (n_directions, n_codes, 2)."""
    codes = np.empty(tile.shape[1], np.uint32)
    offsets = np.empty(tile.shape[1], np.uint32)
    for j in range(len(tile)):
        line, bins = tile[j], table[j]
        _encode(line, codes, offsets)
        total = 0.0
        for i in range(len(line)):
            total += weights[i] * line[i] * line[i]
        squares[j] += total
        for i in range(len(line)):
            bins[codes[i], 0] += weights[i]
            bins[codes[i], 1] += weights[i] * offsets[i]


@kernel
def add_fine(
    projected: np.ndarray,
    cuts: np.ndarray,
    units: np.ndarray,
    n_even: int,
    table: np.ndarray,
    squares: np.ndarray,
) -> None:
    """Keep the count, sum, minimum and maximum of bins that are finest at each cut.

    ``table`` has shape (n_directions, n_codes, 4). Here a value's bin comes from its distance to
    its direction's cut, divided by that direction's entry of ``units``. On each side, ``n_even``
    more bins of the finest width, 1/32 of a unit, come before those that widen.
    """
    codes = np.empty(projected.shape[1], np.uint32)
    last = table.shape[1] // 2 - 1
    for j in range(len(projected)):
        line, bins, cut, factor = projected[j], table[j], cuts[j], 1 / units[j]
        total = 0.0
        for i in range(len(line)):
            total += line[i] * line[i]
            distance = abs(line[i] - cut) * factor
            even = min(distance, n_even / 32)
            bits = np.float64(max(distance - n_even / 32 + 1.0, 1.0)).view(np.int64)
            number = np.int64(even * 32) + ((bits - _FLOAT64_ONE) >> _FLOAT64_OFFSET_BITS)
            codes[i] = 2 * min(number, last) + (line[i] <= cut)
        squares[j] += total
        for i in range(len(line)):
            value, code = line[i], codes[i]
            bins[code, 0] += 1.0
            bins[code, 1] += value
            bins[code, 2] = min(bins[code, 2], value)
            bins[code, 3] = max(bins[code, 3], value)


@kernel
def _between(below: float, sum_below: float, n: float) -> float:
    """Give the sum of squares between two sides, from the lower one's size and centred sum."""
    return sum_below * sum_below * n / (below * (n - below)) if 0 < below < n else 0.0


@kernel
def scan_bins(
    counts: np.ndarray, sums: np.ndarray, lows: np.ndarray, highs: np.ndarray, only: int, tie: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Do the work of `_cuts.best_edges`. Give its edges, its floors' bins, and six figures.

    A cut inside a bin does best if the bin's rows sit at its two ends, in the numbers that keep its
    sum. That bounds what any cut has between its sides.
    """
    count, width = counts.shape
    edges, floor_bins = np.zeros(count, np.int64), np.zeros(count, np.int64)
    figures = np.empty((6, count))
    below, sum_below, between = np.empty(width), np.empty(width), np.empty(width)
    for j in range(count):
        low, high = lows[min(j, len(lows) - 1)], highs[min(j, len(lows) - 1)]
        n = centred = total = inside = 0.0
        for i in range(width):
            below[i] = n = n + counts[j, i]
            total += sums[j, i]
        mean = total / n
        for i in range(width):
            sum_below[i] = centred = centred + sums[j, i] - counts[j, i] * mean
            between[i] = _between(below[i], centred, n)
            at_high = 0.0
            if counts[j, i] > 1 and high[i] > low[i]:
                at_high = (sums[j, i] - counts[j, i] * low[i]) / (high[i] - low[i])
                at_high = min(max(at_high, 0.0), counts[j, i])
            at_edge = _between(below[i] - at_high, centred - at_high * (high[i] - mean), n)
            if at_edge > inside:
                inside, floor_bins[j] = at_edge, i
        most, edge = between.max(), max(only, 0)
        while only < 0 and between[edge] < most * (1 - tie):
            edge += 1
        shift = sum_below[edge] * (1 / max(below[edge], 1) - 1 / max(n - below[edge], 1)) / 2
        edges[j] = edge
        for i, figure in enumerate(
            (n, mean, between[edge], max(most, inside), below[edge], mean + shift)
        ):
            figures[i, j] = figure
    return edges, floor_bins, figures


@kernel
def project_narrow(directions: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Give ``directions @ rows.T``. For a few directions, BLAS would mostly copy the rows."""
    out, last = np.empty((len(directions), len(rows)), rows.dtype), len(rows) - 1
    for i in range(0, len(rows), 4):
        a, b, c, d = i, min(i + 1, last), min(i + 2, last), min(i + 3, last)
        row_a, row_b, row_c, row_d = rows[a], rows[b], rows[c], rows[d]
        for k in range(len(directions)):
            line = directions[k]
            ta = tb = tc = td = np.float32(0)
            for j in range(len(line)):
                ta += row_a[j] * line[j]
                tb += row_b[j] * line[j]
                tc += row_c[j] * line[j]
                td += row_d[j] * line[j]
            out[k, a], out[k, b], out[k, c], out[k, d] = ta, tb, tc, td
    return out


@kernel
def signed_sums(signs: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Give ``signs @ rows`` in float64, reading only the rows whose sign is not 0."""
    sums = np.zeros((len(signs), rows.shape[1]))
    for k in range(len(signs)):
        for i in range(len(rows)):
            if signs[k, i]:
                for j in range(rows.shape[1]):
                    sums[k, j] += signs[k, i] * rows[i, j]
    return sums
