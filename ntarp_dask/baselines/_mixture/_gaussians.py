"""A mixture of Gaussians on plain arrays: densities, sufficient statistics, and the next estimate.

Variances are in scaled units. ``"full"`` and ``"tied"`` hold one matrix for each component, the
other two kinds one diagonal.
"""

import operator
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ntarp_dask.model import Partition, Record, RowFunction
from ntarp_dask.numerics import strips

KINDS = ("full", "tied", "diag", "spherical")
# Three such tiles stay in cache. A power of two would put all their lines into the same sets of it.
_TILE_VALUES, _FEWEST_TILE_ROWS = 27_648, 240
_PRUNED_FROM, _PRUNED_ROWS = 32, 2048  # features, for whitening to cost more than its pruning
_ROUNDING = 1e-9  # far above that of the sums in a bound
_NO_SHARE = 1e-18  # a row with less of it for a component moves no sum in float64
_LEAST_LOG_SHARE = -300  # denormal shares would slow every product that they enter
_RELATIVE_REG = 1e-13  # beside a huge variance, reg_covar alone would be lost in rounding
_FLAT = 1e-11  # a correlation matrix with a smaller eigenvalue has little but that added


class Statistics(NamedTuple):
    """Sums over rows for each component, taken about its current mean to keep their precision."""

    counts: np.ndarray
    sums: np.ndarray
    squares: np.ndarray
    n_rows: int
    log_likelihood: float

    def merge(self, other: "Statistics") -> "Statistics":
        return Statistics._make(map(operator.add, self, other))


@dataclass(frozen=True, eq=False)
class Gaussians(Partition):
    """The components. A row's cell is the one under which it is likeliest."""

    kind: str
    weights: np.ndarray
    means: np.ndarray  # in X's own units
    variances: np.ndarray
    whiteners: np.ndarray  # each turns its component's scaled offsets into unit noise
    scale: np.ndarray

    @classmethod
    def of(
        cls,
        kind: str,
        weights: np.ndarray,
        means: np.ndarray,
        variances: np.ndarray,
        scale: np.ndarray,
    ) -> "Gaussians":
        try:
            if variances.ndim == 3:
                whiteners = np.tril(np.linalg.inv(np.linalg.cholesky(variances)))
            elif (variances > 0).all():
                whiteners = variances**-0.5
            else:
                raise np.linalg.LinAlgError
        except np.linalg.LinAlgError:
            raise ValueError(
                "A component's covariance is not positive definite. Raise reg_covar, standardize, "
                "or use fewer components."
            ) from None
        return cls(kind, weights, means, variances, whiteners, scale)

    def locator(self) -> RowFunction:
        return self.labels

    def record(self) -> Record:
        return {
            "kind": "gaussians",
            "covariance": self.kind,
            "weights": self.weights,
            "means": self.means,
            "variances": self.variances,
            "whiteners": self.whiteners,
            "scale": self.scale,
        }

    @classmethod
    def from_record(cls, record: Record) -> "Gaussians":
        names = ("covariance", "weights", "means", "variances", "whiteners", "scale")
        return cls(*(record[name] for name in names))

    @property
    def n_parameters(self) -> int:
        k, p = self.means.shape
        triangle = p * (p + 1) // 2
        free = {"full": k * triangle, "tied": triangle, "diag": k * p, "spherical": k}
        return free[self.kind] + k * p + k - 1

    @cached_property
    def _widest(self) -> np.ndarray:
        """Each full component's largest variance along any direction."""
        return np.linalg.eigvalsh(self.variances)[:, -1]

    def _tiles(
        self, values: np.ndarray, slack: float | None = None
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Yield a slice, its rows as float64 columns, and their joint log densities (k, rows).

        One that is sure to lie more than ``slack`` below the row's highest may be given as -inf.
        """
        k, p = self.means.shape
        full = self.whiteners.ndim == 3
        diagonals = np.diagonal(self.whiteners, axis1=1, axis2=2) if full else self.whiteners
        constant = np.log(self.weights) + np.log(diagonals / self.scale).sum(axis=1)
        constant -= p / 2 * np.log(2 * np.pi)
        whiteners = self.whiteners / self.scale
        if full and slack is not None and p >= _PRUNED_FROM and len(values) > _PRUNED_ROWS > p:
            for part in strips(len(values), 1, _PRUNED_ROWS):
                rows = np.asarray(values[part], np.float64)
                yield part, rows.T, self._pruned(rows, whiteners, constant, slack)
            return
        for part in strips(len(values), p, max(_TILE_VALUES, _FEWEST_TILE_ROWS * p)):
            columns = np.ascontiguousarray(values[part].T, np.float64)
            offsets, white = np.empty((2, *columns.shape))
            squares = np.empty((k, columns.shape[1]))
            for mean, whitener, out in zip(self.means, whiteners, squares, strict=True):
                np.subtract(columns, mean[:, None], out=offsets)
                if full:  # it is lower triangular, so its upper half needs only half the columns
                    np.matmul(whitener[: p // 2, : p // 2], offsets[: p // 2], out=white[: p // 2])
                    np.matmul(whitener[p // 2 :], offsets, out=white[p // 2 :])
                else:
                    np.multiply(offsets, whitener[:, None], out=white)
                np.einsum("pi,pi->i", white, white, out=out)
            yield part, columns, constant[:, None] - 0.5 * squares

    def _pruned(
        self, rows: np.ndarray, whiteners: np.ndarray, constant: np.ndarray, slack: float
    ) -> np.ndarray:
        """Whiten a row only for the components that its plain distance does not rule out."""
        origin = self.weights @ self.means
        points, means = (rows - origin) / self.scale, (self.means - origin) / self.scale
        norms = [np.einsum("ip,ip->i", vectors, vectors) for vectors in (means, points)]
        squares = np.add.outer(*norms) * (1 - _ROUNDING) - 2 * (means @ points.T)
        ceiling = constant[:, None] - 0.5 * squares / (self._widest[:, None] * (1 + _ROUNDING))
        joint = np.full(ceiling.shape, -np.inf)

        def fill(wanted: np.ndarray) -> None:
            for j in np.flatnonzero(wanted.any(axis=1)):
                chosen = np.flatnonzero(wanted[j])
                white = (rows.take(chosen, axis=0) - self.means[j]) @ whiteners[j].T
                joint[j, chosen] = constant[j] - 0.5 * np.einsum("ip,ip->i", white, white)

        likeliest = ceiling.argmax(axis=0) == np.arange(len(means))[:, None]
        fill(likeliest)
        fill(~likeliest & ~(ceiling < joint.max(axis=0) - slack))
        return joint

    def log_joint(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([joint for _, _, joint in self._tiles(values)], axis=1)

    def labels(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([joint.argmax(axis=0) for _, _, joint in self._tiles(values, 0)])

    def probabilities(self, values: np.ndarray) -> np.ndarray:
        return _normalised(self.log_joint(values))[0].T

    def log_density(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([_normalised(joint)[1] for _, _, joint in self._tiles(values)])

    def statistics(
        self, values: np.ndarray, weights: np.ndarray, labels: np.ndarray | None = None
    ) -> Statistics:
        """Do the E step. With ``labels``, give each row wholly to that component instead."""
        k, full = len(self.means), self.whiteners.ndim == 3
        counts = np.zeros(k)
        sums, squares = np.zeros(self.means.shape), np.zeros(self.variances.shape)
        log_likelihood = 0.0
        for part, columns, joint in self._tiles(values, -np.log(_NO_SHARE)):
            shares, densities = _normalised(joint)
            if labels is not None:
                shares = (labels[part] == np.arange(k)[:, None]).astype(np.float64)
            counted = shares > _NO_SHARE
            shares *= weights[part]
            log_likelihood += float(densities @ weights[part])
            counts += shares.sum(axis=1)
            for j in np.flatnonzero(counted.any(axis=1)):
                # Picking out a component's rows pays only if they are the fewer.
                chosen = slice(None) if counted[j].mean() > 0.5 else np.flatnonzero(counted[j])
                roots = np.sqrt(shares[j, chosen])
                offsets = columns[:, chosen] - self.means[j, :, None]
                offsets *= roots
                sums[j] += offsets @ roots
                if full:
                    squares[j] += offsets @ offsets.T
                else:
                    squares[j] += np.einsum("pi,pi->p", offsets, offsets)
        return Statistics(counts, sums, squares, len(values), log_likelihood)

    def updated(self, totals: Statistics, reg_covar: float) -> "Gaussians":
        """Do the M step."""
        counts = totals.counts + 10 * np.finfo(float).eps
        steps, scale = totals.sums / counts[:, None], self.scale
        if totals.squares.ndim == 3:
            variances = totals.squares / counts[:, None, None] - steps[:, :, None] * steps[:, None]
            variances /= np.outer(scale, scale)
            if self.kind == "tied":
                variances[:] = np.average(variances, axis=0, weights=counts)
            index = np.arange(len(scale))
            if reg_covar > 0:
                variances[:, index, index] *= 1 + _RELATIVE_REG
            variances[:, index, index] += reg_covar
        else:
            variances = np.maximum(totals.squares / counts[:, None] - steps**2, 0)
            variances = variances / scale**2 + reg_covar
            if self.kind == "spherical":
                variances[:] = variances.mean(axis=1, keepdims=True)
        return Gaussians.of(self.kind, counts / counts.sum(), self.means + steps, variances, scale)

    def collapsed(self, reg_covar: float) -> np.ndarray:
        """List the components that, in some direction, have little but the added variance."""
        if self.variances.ndim == 2:
            return np.flatnonzero(self.variances.min(axis=1) < 2 * reg_covar)
        stds = np.sqrt(np.diagonal(self.variances, axis1=1, axis2=2))
        correlations = self.variances / stds[:, None] / stds[:, :, None]
        thin = np.linalg.eigvalsh(self.variances)[:, 0] < 2 * reg_covar
        return np.flatnonzero(thin | (np.linalg.eigvalsh(correlations)[:, 0] < _FLAT))


def _normalised(joint: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    top = joint.max(axis=0)
    shares = np.exp(np.maximum(joint - top, _LEAST_LOG_SHARE))
    total = shares.sum(axis=0)
    shares /= total
    return shares, top + np.log(total)
