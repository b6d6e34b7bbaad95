"""The search for one node's best split: by sorting, exhaustively, or by a race.

A search that needs all of the node's rows is a generator: it yields jobs, and gets their results
back after the next pass. So any number of nodes can share each pass.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ntarp_dask.engine import Moments, Sample, class_codes, local_map, project, strips
from ntarp_dask.tarp._candidates import Candidates
from ntarp_dask.tarp._cuts import NO_CUT, Cuts, choose, sorted_cuts
from ntarp_dask.tarp._directions import Directions, Stream, node_seed
from ntarp_dask.tarp._histogram import Frame, Scores, histograms, score, spreads_of
from ntarp_dask.tarp._passes import FinishJob, GainJob, Job, ScoreJob
from ntarp_dask.tarp._router import Plane
from ntarp_dask.tarp._shortlist import TOLERANCE, leaders, rivals

Steps = Generator[list[Job], list[Any], None]
_RUN = 256
_SORT_ALL_BELOW = 2048
_PRECISION = 4e-6  # the exhaustive winner's W is this close to the optimum
_RESCANS = 4


@dataclass(frozen=True)
class Settings:
    """What all the searches of one fit share."""

    seed: int
    n_projections: int
    given: np.ndarray | None
    scale: np.ndarray
    threshold: float
    classes: Sequence[Any]  # of the context; empty without one
    race: bool
    sample_rows: int
    small: bool  # sort everything, so that no kernel is compiled
    run_length: int  # directions in one job of a pass

    def directions(self, path: str) -> Directions:
        seed = node_seed(self.seed, path, Stream.DIRECTIONS)
        return Directions(seed, self.n_projections, self.scale, self.given)


class Split(NamedTuple):
    plane: Plane
    withinss: float
    gain: float
    n_lower: int | None  # None while the figures come from the sample


class Search:
    """Searches one node, starting from its sample; ``whole`` says that this is all its rows.

    Attributes
    ----------
    split : Split or None
        The best so far. None if nothing is known yet, or if no direction separates any rows.
    jobs : list of Job
        What the next pass should do for this node. Empty once the search is over.
    withinss, cuts, gains, estimated : ndarray of shape (n_projections,)
        Every candidate's figures, and whether they come from the sample only.
    margin : float
        How far the sample's W of ``split`` may lie from the W on all rows.
    committed : bool
        Set when work has been built on ``split``, which a barely better rival then leaves alone.
    """

    def __init__(self, settings: Settings, path: str, sample: Sample, whole: bool) -> None:
        self.settings = settings
        self.directions = settings.directions(path)
        self.split: Split | None = None
        self.withinss = np.full(settings.n_projections, np.nan)
        self.cuts = np.full(settings.n_projections, np.nan)
        self.gains: np.ndarray | None = None
        self.estimated = np.zeros(settings.n_projections, bool)
        self.margin = 0.0
        self.committed = False
        if not whole:
            sample = sample.thinned(settings.sample_rows)
        self._sample = sample
        self._weights = None if whole else sample.weights
        moments = Moments.of(sample.values, weights=self._weights)
        # A column may be constant in the sample and still vary in the node.
        typical = (moments.std / settings.scale).max() or 1.0
        unit = np.where(moments.squares > 0, moments.std, typical * settings.scale)
        self.frame = Frame(moments.mean, unit)
        self._steps = self._sort() if whole else self._race() if settings.race else self._exhaust()
        self.jobs: list[Job] = next(self._steps, [])
        del self._sample, self._weights

    @property
    def candidates(self) -> Candidates:
        return Candidates(self.directions, self.frame.origin, self.cuts)

    def advance(self, results: list[Any]) -> None:
        """Take the results of ``jobs``."""
        try:
            self.jobs = self._steps.send(results)
        except StopIteration:
            self.jobs = []

    def _over_runs(self, function: Callable[[slice], Any]) -> list[Any]:
        runs = list(self.directions.runs(_RUN))
        if self._sample.size * self.directions.count * len(self.frame.origin) < 2**22:
            return [function(run) for run in runs]
        return local_map(function, runs)

    def _spreads(self) -> Callable[[np.ndarray], np.ndarray]:
        few = self._sample.thinned(512)
        return lambda directions: spreads_of(few.values, few.weights, self.frame, directions)

    def _score_sample(self, with_floor: bool) -> tuple[Scores, np.ndarray]:
        values, rows, spreads_for = (
            self._sample.values,
            np.arange(self._sample.size),
            self._spreads(),
        )

        def one_run(run: slice) -> tuple[np.ndarray, ...]:
            directions = self.directions[run]
            spreads = spreads_for(directions)
            found = histograms(values, rows, self.frame, directions, spreads, self._weights)
            return (*score(found, spreads, with_floor), spreads)

        *scores, spreads = _joined(self._over_runs(one_run))
        return Scores(*scores), spreads

    def _sorted(self, directions: np.ndarray) -> Cuts:
        values, origin = self._sample.values, self.frame.origin
        runs = strips(len(directions), self._sample.size, 2**20)
        return Cuts(*_joined([sorted_cuts(project(values, origin, directions[r])) for r in runs]))

    def _gain_job(self, directions: Any, cuts: np.ndarray, run: slice = slice(None)) -> GainJob:
        return GainJob(self.frame.origin, directions, run, cuts[run], self.settings.classes)

    def _sample_gains(self, directions: Any, cuts: np.ndarray) -> np.ndarray | None:
        if not self.settings.classes:
            return None
        sample = self._sample
        codes = class_codes(sample.columns["context"], self.settings.classes)

        def one_run(run: slice) -> np.ndarray:
            job = self._gain_job(directions, cuts, run)
            return job.finish(
                job.count(sample.values, np.arange(sample.size), codes, self._weights)
            )

        if directions is self.directions:
            return np.concatenate(self._over_runs(one_run))
        return one_run(slice(None))

    def _record(self, chosen: np.ndarray, cuts: Cuts, gains: np.ndarray | None) -> None:
        self.withinss[chosen], self.cuts[chosen] = cuts.withinss, cuts.cut
        self.estimated[chosen] = False
        if self.gains is not None:
            self.gains[chosen] = gains

    def _settle(self, direction: np.ndarray, cuts: Cuts, gains: np.ndarray | None, i: int) -> None:
        self.split, self.margin = None, 0.0
        if cuts.withinss[i] < NO_CUT:
            plane = Plane(direction.copy(), self.frame.origin, float(cuts.cut[i]))
            gain = np.nan if gains is None else float(gains[i])
            self.split = Split(plane, float(cuts.withinss[i]), gain, int(cuts.n_lower[i]))

    def _conclude(
        self, chosen: np.ndarray, directions: np.ndarray, cuts: Cuts, gains: np.ndarray | None
    ) -> None:
        self._record(chosen, cuts, gains)
        winner = choose(cuts.withinss, gains, self.settings.threshold)
        self._settle(directions[winner], cuts, gains, winner)

    def _sort(self) -> Steps:
        """All rows are here: sort every projection, or those that histograms cannot rule out."""
        threshold = self.settings.threshold
        if self.settings.small or self._sample.size <= _SORT_ALL_BELOW:
            cuts = Cuts(*_joined(self._over_runs(lambda run: self._sorted(self.directions[run]))))
            self.withinss, self.cuts = cuts.withinss, cuts.cut
            self.gains = self._sample_gains(self.directions, self.cuts)
            chosen = np.array([choose(self.withinss, self.gains, threshold)])
        else:
            scores, _ = self._score_sample(with_floor=True)
            self.withinss, self.cuts = scores.withinss, scores.cut
            self.gains = self._sample_gains(self.directions, self.cuts)
            chosen = leaders(scores, self.gains, threshold)
        directions = self.directions.take(chosen)
        cuts = self._sorted(directions)
        self._conclude(chosen, directions, cuts, self._sample_gains(directions, cuts.cut))
        yield from ()

    def _exhaust(self) -> Steps:
        """Score every direction on every row, then rescore the leaders exactly."""
        spreads_for = self._spreads()
        spreads = np.concatenate(self._over_runs(lambda run: spreads_for(self.directions[run])))
        runs = list(self.directions.runs(self.settings.run_length))
        found = yield [ScoreJob(self.directions, run, self.frame, spreads[run]) for run in runs]
        scores = Scores(*_joined(found))
        self.withinss, self.cuts = scores.withinss, scores.cut
        if self.settings.classes:
            found = yield [self._gain_job(self.directions, self.cuts, run) for run in runs]
            self.gains = np.concatenate(found)
        chosen = leaders(scores, self.gains, self.settings.threshold)
        directions = self.directions.take(chosen)
        cuts = Cuts(np.full(len(chosen), np.inf), self.cuts[chosen], np.zeros(len(chosen), int))
        unsure, centres = np.arange(len(chosen)), self.cuts[chosen]
        for _ in range(_RESCANS):
            job = FinishJob(self.frame.origin, directions[unsure], centres, spreads[chosen[unsure]])
            (exact,) = yield [job]
            better = exact.best.withinss < cuts.withinss[unsure]
            for held, new in zip(cuts, exact.best, strict=True):
                held[unsure[better]] = new[better]
            # The bins are fine only near their centre; look again where a better cut could hide.
            to_beat = cuts.withinss[unsure] if self.settings.classes else cuts.withinss.min()
            again = exact.floor < to_beat - _PRECISION
            unsure, centres = unsure[again], exact.doubt[again]
            if not len(unsure):
                break
        gains = None
        if self.settings.classes:
            (gains,) = yield [self._gain_job(directions, cuts.cut)]
        self._conclude(chosen, directions, cuts, gains)

    def _race(self) -> Steps:
        """Score every direction on the sample, then the leader and its rivals on every row."""
        threshold = self.settings.threshold
        scores, spreads = self._score_sample(with_floor=False)
        self.withinss, self.cuts = scores.withinss, scores.cut
        self.gains = self._sample_gains(self.directions, self.cuts)
        self.estimated[:] = True
        chosen, self.margin = rivals(
            self._sample, self.frame.origin, self.directions, scores, self.gains, threshold
        )
        directions, leader = self.directions.take(chosen), chosen[0]
        if self.withinss[leader] >= NO_CUT:
            return
        plane = Plane(directions[0].copy(), self.frame.origin, float(self.cuts[leader]))
        gain = np.nan if self.gains is None else float(self.gains[leader])
        self.split = Split(plane, float(self.withinss[leader]), gain, None)
        jobs: list[Job] = [FinishJob(plane.origin, directions, self.cuts[chosen], spreads[chosen])]
        if self.settings.classes:
            jobs.append(self._gain_job(directions, self.cuts[chosen]))
        exact, *counted = yield jobs
        # Classes were counted at the sample's cuts, so with a context those cuts must stand.
        cuts, gains = (exact.given, counted[0]) if counted else (exact.best, None)
        self.committed = self.committed and _close_enough(exact.given, cuts, gains, threshold)
        if self.committed:
            for held, kept in zip(cuts, exact.given, strict=True):
                held[0] = kept[0]
            self._record(chosen, cuts, gains)
            self._settle(directions[0], cuts, gains, 0)
        else:
            order = np.argsort(chosen)
            cuts = Cuts(*(column[order] for column in cuts))
            gains = None if gains is None else gains[order]
            self._conclude(chosen[order], directions[order], cuts, gains)


def _close_enough(given: Cuts, cuts: Cuts, gains: np.ndarray | None, threshold: float) -> bool:
    """Tell whether the leader's partition, the first, is as good as the winner's."""
    winner = choose(cuts.withinss, gains, threshold)
    if cuts.withinss[winner] < threshold <= given.withinss[0]:
        return False
    if gains is not None and cuts.withinss[winner] < threshold:
        return bool(gains[0] >= gains[winner] - TOLERANCE)
    return bool(given.withinss[0] <= cuts.withinss[winner] + TOLERANCE)


def _joined(parts: Sequence[Sequence[np.ndarray]]) -> list[np.ndarray]:
    return [np.concatenate(column) for column in zip(*parts, strict=True)]
