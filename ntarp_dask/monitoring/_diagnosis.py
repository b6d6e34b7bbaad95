"""How each row fits a model: its runner-up, confidence and novelty."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import pandas as pd

from ntarp_dask.centers import Centers
from ntarp_dask.data import NOISE, OMITTED, Output, Step, like, map_rows, piece_mapper
from ntarp_dask.model import Footprint, Model, RowFunction, relabelled
from ntarp_dask.monitoring._distances import Ruler, lengths
from ntarp_dask.numerics import Matrix, membership, rows_of_cells, strips, worth_compiling
from ntarp_dask.passes import map_frames

DIAGNOSIS = Output(
    "diagnosis",
    np.float64,
    np.nan,
    ("cluster", "runner_up", "confidence", "novelty"),
    needs_raw=True,
)
_RIVALS = 24  # other clusters' landmarks that a cluster's rows are held against
_FEWEST_HELD = 8  # a cluster with fewer held-out rows goes by those of all clusters
_FEWEST_POOLED = 50  # such rows, from which the spreads of their clusters can be told apart
_TAIL = 0.75  # the quantile beyond which distances are taken to thin out exponentially
_ROUNDING = 1e-3  # of a distance: within it, two rows fit equally well
_TILE_VALUES = 2**18  # stay in the cache
_PULL = 4  # see `_pulled`. From 2 to 8 ranks wrongly clustered rows about equally well


class _Yardstick(NamedTuple):
    """The distances of a cluster's ordinary rows from its landmarks."""

    distances: np.ndarray  # ascending
    tail: float  # the mean excess of the far ones
    unit: float = 1  # of those two

    @classmethod
    def of(cls, distances: np.ndarray) -> "_Yardstick":
        distances = np.sort(distances).astype(np.float64) if len(distances) else np.zeros(1)
        far = distances[min(int(_TAIL * len(distances)), max(len(distances) - 2, 0)) :]
        return cls(distances, float((far - far[0]).sum() / max(len(far) - 1, 1)))

    def novelty(self, distances: np.ndarray) -> np.ndarray:
        """Of m such rows and one more, each is the farthest with a chance of 1 / (m + 1)."""
        from ntarp_dask.monitoring._kernels import ranks_among

        distances = (distances * (1 - _ROUNDING) - _ROUNDING**2) / self.unit
        ranks = ranks_among(self.distances, distances)
        beyond = np.flatnonzero(ranks == len(self.distances))
        with np.errstate(all="ignore"):
            ranks[beyond] += 1 - np.exp((self.distances[-1] - distances[beyond]) / self.tail)
        return ranks / (len(self.distances) + 1)


class _Pulled(NamedTuple):
    """For confidence, a row's squared distance to a landmark is mixed with that to all its like.

    This equals the squared distance to the landmark *pulled* towards its cluster's mean, plus a
    constant.
    """

    share: float  # of the cluster as a whole in the mix
    weights: np.ndarray  # of each landmark in its cluster
    landmarks: np.ndarray
    constants: np.ndarray


class _Ground(NamedTuple):
    """What the rows of one cluster are held against."""

    own: np.ndarray  # landmarks, by number
    rivals: np.ndarray
    yardstick: _Yardstick


@dataclass(frozen=True)
class Diagnoser:
    """From a block of the footprint's features to the columns of `DIAGNOSIS`. Sent to the tasks."""

    later_steps: tuple[Step, ...]
    locate: RowFunction
    label_map: np.ndarray | None
    footprint: Footprint
    ruler: Ruler
    pulled: _Pulled
    grounds: dict[int, _Ground]
    pooled: _Yardstick
    first_step: Step | None = None  # which may know a raw value for strange

    @classmethod
    def of(cls, model: Model) -> "Diagnoser":
        assert model.partition is not None
        if (footprint := model.footprint) is None:
            if not model.sizes.any():
                raise ValueError("This model has no clusters to hold rows against: all were noise.")
            raise ValueError(
                "This model was saved by an earlier version, and holds no summary of its rows. It "
                "predicts as before, but diagnose and drift need a refit: model.refit(X) keeps the "
                "clusters' numbers and names."
            )
        later = model.layout.steps[footprint.n_steps :]
        ruler = Ruler(footprint.scale, model.partition.other_metric)
        diagnoser = cls._of(later, model.partition.locator(), model.label_map, footprint, ruler)
        return replace(diagnoser, first_step=model.layout.steps[0] if footprint.n_steps else None)

    @classmethod
    def without_model(cls, footprint: Footprint) -> "Diagnoser":
        """Give one for which a row's cluster is that of its nearest landmark."""
        nearest = Centers.plain(footprint.landmarks.astype(np.float64)).labels
        return cls._of((), nearest, footprint.owners, footprint, Ruler(footprint.scale, None))

    @classmethod
    def _of(
        cls,
        later_steps: tuple[Step, ...],
        locate: RowFunction,
        label_map: np.ndarray | None,
        footprint: Footprint,
        ruler: Ruler,
    ) -> "Diagnoser":
        pooled = _Yardstick.of(footprint.held_distances)
        grounds, pulled = _grounds(footprint, ruler, pooled), _pulled(footprint, ruler)
        return cls(later_steps, locate, label_map, footprint, ruler, pulled, grounds, pooled)

    def __call__(self, values: Matrix, raw: Matrix | None = None) -> np.ndarray:
        out = self.with_cells(values, raw)
        out[:, 0] = relabelled(self.label_map, out[:, 0].astype(np.int64))
        return out

    def with_cells(self, values: Matrix, raw: Matrix | None = None) -> np.ndarray:
        """Give each row's cell in place of its cluster."""
        features = values
        for step in self.later_steps:
            features = step.apply(features)
        cells = self.locate(features)
        labels = relabelled(self.label_map, cells)
        out = np.empty((4, len(cells)))
        out[0] = cells
        for label, rows in enumerate(rows_of_cells(labels - NOISE, 0), NOISE):
            ground = self.grounds.get(label)
            count = len(self.footprint.owners) if ground is None else len(ground.own) + _RIVALS
            if self.ruler.metric or not worth_compiling(values):  # the rows are then copied
                count = max(count, values.size // len(cells))
            for strip in strips(len(rows), count, _TILE_VALUES):
                if ground is None:
                    found = self._groundless(label, values, rows[strip])
                else:
                    found = self._against(ground, values, rows[strip])
                for column, numbers in zip(out[1:], found, strict=True):
                    column[rows[strip]] = numbers
        if self.first_step is not None and raw is not None:
            out[3, self.first_step.strange_rows(raw)] = 1
        return out.T

    def _against(self, ground: _Ground, values: Matrix, rows: np.ndarray) -> list[np.ndarray]:
        from ntarp_dask.monitoring._kernels import nearest_of_both

        footprint, pulled = self.footprint, self.pulled
        points = np.concatenate([footprint.landmarks[ground.own], pulled.landmarks[ground.rivals]])
        with np.errstate(all="ignore"):
            own, whole, rival, places = nearest_of_both(
                np.ascontiguousarray(self.ruler.squares(points, values, rows), np.float32),
                pulled.weights[ground.own],
                pulled.constants[ground.rivals],
            )
            novelty = ground.yardstick.novelty(lengths(own))
            if not len(ground.rivals):
                return [np.full(len(rows), NOISE), np.ones(len(rows)), novelty]
            mixed = np.maximum(own + pulled.share * (whole - own), 0)
            confidence = np.fmax(1 - mixed / np.maximum(rival, 0), 0)
        return [footprint.owners[ground.rivals][places], confidence, novelty]

    def _groundless(self, label: int, values: Matrix, rows: np.ndarray) -> list[np.ndarray]:
        """Hold noise, or a cluster without landmarks, against the nearest landmark of all."""
        squares = self.ruler.squares(self.footprint.landmarks, values, rows)
        squares[self.footprint.owners < 0] = np.inf
        nearest, distances = (
            self.footprint.owners[squares.argmin(axis=0)],
            lengths(squares.min(axis=0)),
        )
        novelty = self.pooled.novelty(distances)
        if label == NOISE:
            for cluster in np.intersect1d(nearest, list(self.grounds)).tolist():
                near = nearest == cluster
                novelty[near] = self.grounds[cluster].yardstick.novelty(distances[near])
        return [nearest, np.zeros(len(rows)), novelty]


def _pulled(footprint: Footprint, ruler: Ruler) -> _Pulled:
    """Pull hard where rows lie farther from their landmarks than these lie from each other.

    So it is in many dimensions, where a stray row has a stray landmark near it. Landmarks along a
    thin curve describe it well, and stay where they are.
    """
    cells = np.unique(footprint.owners, return_inverse=True)[1]
    sizes = np.maximum(footprint.sizes, 1).astype(np.float64)
    weights, landmarks = sizes / np.bincount(cells, sizes)[cells], footprint.landmarks
    if ruler.metric is not None or not len(footprint.held_distances):
        return _Pulled(0.0, weights, landmarks, np.zeros(len(cells)))
    offsets = landmarks - (membership(cells, cells.max() + 1, weights) @ landmarks)[cells]
    squares = ((offsets / ruler.scale) ** 2).sum(axis=1)
    spreads = np.bincount(cells, weights * squares)[cells]
    rest = _PULL * np.mean(footprint.held_distances.astype(np.float64) ** 2)
    share = float(rest / (rest + np.average(squares, weights=sizes))) if rest else 0.0
    constants = share * (1 - share) * squares + share * spreads
    return _Pulled(share, weights, (landmarks - share * offsets).astype(landmarks.dtype), constants)


def _grounds(footprint: Footprint, ruler: Ruler, pooled: _Yardstick) -> dict[int, _Ground]:
    owners, landmarks = footprint.owners, footprint.landmarks
    clusters, cells = np.unique(owners, return_inverse=True)
    held = rows_of_cells(cells[footprint.held_landmarks], len(clusters))
    grounds, relative = {}, _relative(footprint.held_distances, cells[footprint.held_landmarks])
    for cluster, own, rows in zip(
        clusters.tolist(), rows_of_cells(cells, len(clusters)), held, strict=True
    ):
        if cluster < 0:
            continue
        foreign, rivals = np.flatnonzero((owners != cluster) & (owners >= 0)), own[:0]
        if len(foreign):
            squares = ruler.squares(landmarks[own], landmarks, foreign)
            # Each of its own landmarks names its nearest, then its second nearest, and so on.
            named = np.argsort(squares, axis=1, kind="stable")[:, :_RIVALS].T.ravel()
            rivals = foreign[pd.unique(named)[:_RIVALS]]
        distances, yardstick = footprint.held_distances[rows], pooled
        if len(rows) >= _FEWEST_HELD:
            yardstick = _Yardstick.of(distances)
        elif relative and distances.any():
            yardstick = relative._replace(unit=float(distances.mean()))
        grounds[cluster] = _Ground(own, rivals, yardstick)
    return grounds


def _relative(distances: np.ndarray, cells: np.ndarray) -> _Yardstick | None:
    """Pool the distances of small clusters, each over the mean of the others in its cluster."""
    counts, sums = np.bincount(cells)[cells], np.bincount(cells, distances)[cells]
    others = (sums - distances) / np.maximum(counts - 1, 1)
    is_used = (counts > 1) & (counts <= _FEWEST_HELD) & (others > 0)
    if is_used.sum() < _FEWEST_POOLED:
        return None
    return _Yardstick.of(distances[is_used] / others[is_used])


def diagnose(model: Model, X: Any) -> Any:
    """Do the work of `Clusterer.diagnose`."""
    diagnoser, (table, layout) = Diagnoser.of(model), model.match(X)
    layout = layout.raw.then(layout.steps[: diagnoser.footprint.n_steps], watchful=True)
    if isinstance(table, da.Array):
        mapper = piece_mapper(layout, diagnoser, DIAGNOSIS, model.nan_policy)
        return like(X, map_frames(table, partial(_frame_of_block, mapper), {}))
    found = map_rows(table, layout, diagnoser, DIAGNOSIS, model.nan_policy)
    if isinstance(found, np.ndarray):
        found = pd.DataFrame(found, columns=list(DIAGNOSIS.columns or ()), copy=False)
    return like(X, _with_whole_labels(found))


def _frame_of_block(mapper: RowFunction, piece: Any, index: pd.Index, _: Any) -> pd.DataFrame:
    return _with_whole_labels(pd.DataFrame(mapper(piece), index, list(DIAGNOSIS.columns or ())))


def _with_whole_labels(frame: Any) -> Any:
    labels = {
        name: frame[name].fillna(OMITTED).astype(np.int64) for name in ("cluster", "runner_up")
    }
    return frame.assign(**labels)
