"""The search for one node's best split: by sorting, exhaustively, or by a race.

A search that needs all of the node's rows is a generator: it yields jobs, and gets their results
back after the next pass. So any number of nodes can share each pass.
"""

import operator
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ntarp_dask.engine import Sample, local_map
from ntarp_dask.tarp.planes._candidates import Candidates
from ntarp_dask.tarp.planes._directions import Directions, Stream, node_seed
from ntarp_dask.tarp.planes._router import Plane
from ntarp_dask.tarp.search._cuts import NO_CUT, Cuts, choose
from ntarp_dask.tarp.search._histogram import Scores
from ntarp_dask.tarp.search._holdout import HoldOut
from ntarp_dask.tarp.search._jobs import FinishJob, GainJob, Job, ScoreJob
from ntarp_dask.tarp.search._refine import Refiner
from ntarp_dask.tarp.search._scorer import Scorer, frame_of, joined
from ntarp_dask.tarp.search._shortlist import TOLERANCE, leaders, rivals

Steps = Generator[list[Job], list[Any], None]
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
    refine: bool
    hold_out: HoldOut | None
    sets_outliers_aside: bool

    def directions(self, path: str) -> Directions:
        seed = node_seed(self.seed, path, Stream.DIRECTIONS)
        return Directions(seed, self.n_projections, self.scale, self.given)


class Split(NamedTuple):
    plane: Plane
    withinss: float
    gain: float
    n_lower: int | None  # None while the figures come from the sample
    p_value: float = np.nan
    valley_p: float = np.nan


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
        self._steps = self._start(sample, whole)
        self.jobs: list[Job] = next(self._steps, [])

    def _start(self, sample: Sample, whole: bool) -> Steps:
        settings = self.settings
        first = sample if whole else sample.thinned(settings.sample_rows)
        self.frame = frame_of(first, settings.scale)
        scorer = Scorer(first, whole, self.frame, settings.classes)
        if whole:
            self._sort(scorer)
            return _nothing()
        if settings.race:
            return self._race(scorer, Scorer(sample, whole, self.frame, settings.classes))
        return self._exhaust(scorer)

    def _refiner(self, scorer: Scorer) -> Refiner | None:
        settings = self.settings
        if not settings.refine:
            return None
        return Refiner.on(scorer.sample, settings.scale, settings.classes, self.directions.seed)

    def _finalists(
        self, chosen: np.ndarray, refiner: Refiner | None
    ) -> tuple[np.ndarray, Directions]:
        """Add any refined directions to the chosen ones, numbered after all the random ones."""
        matrix = self.directions.take(chosen)
        if refiner is not None:
            rank = self.withinss
            if self.gains is not None:
                rank = np.where(rank < self.settings.threshold, -self.gains, rank)
            extra = refiner.directions(self.directions, rank)
            chosen = np.append(chosen, self.directions.count + np.arange(len(extra)))
            matrix = np.concatenate([matrix, extra])
        return chosen, Directions.of(matrix)

    def _record(
        self, chosen: np.ndarray, withinss: np.ndarray, cuts: np.ndarray, gains: np.ndarray | None
    ) -> np.ndarray:
        """Note the figures of the random directions among those chosen, and list them."""
        random = chosen < self.settings.n_projections
        self.withinss[chosen[random]], self.cuts[chosen[random]] = withinss[random], cuts[random]
        if self.gains is not None and gains is not None:
            self.gains[chosen[random]] = gains[random]
        return chosen[random]

    @property
    def candidates(self) -> Candidates:
        return Candidates(self.directions, self.frame.origin, self.cuts)

    def advance(self, results: list[Any]) -> None:
        """Take the results of ``jobs``."""
        try:
            self.jobs = self._steps.send(results)
        except StopIteration:
            self.jobs = []

    def _gain_job(self, directions: Directions, cuts: np.ndarray, run: slice | None = None) -> Job:
        run = run or slice(0, directions.count)
        return GainJob(directions, run, self.frame.origin, cuts[run], self.settings.classes)

    def _conclude(
        self,
        chosen: np.ndarray,
        directions: Directions,
        cuts: Cuts,
        gains: np.ndarray | None,
        winner: int | None = None,
    ) -> None:
        """Record the finalists' exact figures, and settle on one of them."""
        self.estimated[self._record(chosen, cuts.withinss, cuts.cut, gains)] = False
        if winner is None:
            order = np.argsort(chosen)  # a tie goes to the earlier candidate
            ranked = None if gains is None else gains[order]
            winner = order[choose(cuts.withinss[order], ranked, self.settings.threshold)]
        self.split, self.margin = None, 0.0
        if cuts.withinss[winner] < NO_CUT:
            withinss, cut, n_lower = (column[winner] for column in cuts)
            plane = Plane(directions[winner : winner + 1][0], self.frame.origin, float(cut))
            gain = np.nan if gains is None else float(gains[winner])
            self.split = Split(plane, float(withinss), gain, int(n_lower))

    def _sort(self, scorer: Scorer) -> None:
        """All rows are here: sort every projection, or those that histograms cannot rule out."""
        threshold = self.settings.threshold
        if self.settings.small or scorer.sample.size <= _SORT_ALL_BELOW:
            self.withinss, self.cuts, _ = scorer.sorted(self.directions)
            self.gains = scorer.gains(self.directions, self.cuts)
            chosen = np.array([choose(self.withinss, self.gains, threshold)])
        else:
            scores = scorer.binned(self.directions, with_floor=True)
            self.withinss, self.cuts = scores.withinss, scores.cut
            self.gains = scorer.gains(self.directions, self.cuts)
            chosen = leaders(scores, self.gains, threshold)
        chosen, directions = self._finalists(chosen, self._refiner(scorer))
        cuts = scorer.sorted(directions)
        self._conclude(chosen, directions, cuts, scorer.gains(directions, cuts.cut))

    def _exhaust(self, scorer: Scorer) -> Steps:
        """Score every direction on every row, then rescore the leaders exactly."""
        spreads = scorer.spreads(self.directions)
        runs = list(self.directions.runs(self.settings.run_length))
        found = yield [ScoreJob(self.directions, run, self.frame, spreads[run]) for run in runs]
        scores = Scores(*joined(found))
        self.withinss, self.cuts = scores.withinss, scores.cut
        if self.settings.classes:
            found = yield [self._gain_job(self.directions, self.cuts, run) for run in runs]
            self.gains = np.concatenate(found)
        chosen = leaders(scores, self.gains, self.settings.threshold)
        centres = self.cuts[chosen]
        chosen, directions = self._finalists(chosen, self._refiner(scorer))
        if len(chosen) > len(centres):
            centres = np.append(centres, scorer.binned(directions).cut[len(centres) :])
        spreads = scorer.spreads(directions)
        cuts = Cuts(np.full(len(chosen), np.inf), centres.copy(), np.zeros(len(chosen), int))
        unsure = np.arange(len(chosen))
        for _ in range(_RESCANS):
            job = FinishJob(self.frame.origin, directions.take(unsure), centres, spreads[unsure])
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

    def _race(self, first: Scorer, second: Scorer) -> Steps:
        """Score every direction on part of the sample, and its leaders on the whole of it."""
        threshold, directions = self.settings.threshold, self.directions
        # Refining is serial, so its groundwork runs beside the scoring.
        work: list[Any] = [partial(first.binned, directions), partial(self._refiner, second)]
        scores, refiner = (
            local_map(operator.call, work) if self.settings.refine else (work[0](), None)
        )
        self.withinss, self.cuts = scores.withinss, scores.cut
        self.gains = gains = first.gains(directions, scores.cut)
        self.estimated[:] = True
        kept, self.margin = rivals(first, directions, scores, gains, threshold)
        chosen, directions = self._finalists(kept, refiner)
        if refiner is not None or second.sample.size > first.sample.size:
            scores = second.binned(directions)
            gains = second.gains(directions, scores.cut)
            self._record(chosen, scores.withinss, scores.cut, gains)
            kept, self.margin = rivals(second, directions, scores, gains, threshold)
            chosen, directions = chosen[kept], directions.only(kept)
        leader = kept[0]
        if scores.withinss[leader] >= NO_CUT:
            return _nothing()
        plane = Plane(directions[:1][0], self.frame.origin, float(scores.cut[leader]))
        gain = np.nan if gains is None else float(gains[leader])
        self.split = Split(plane, float(scores.withinss[leader]), gain, None)
        return self._final(chosen, directions, scores.cut[kept], first.spreads(directions))

    def _final(
        self, chosen: np.ndarray, directions: Directions, centres: np.ndarray, spreads: np.ndarray
    ) -> Steps:
        """Score a race's leader, the first, and its rivals on every row."""
        jobs: list[Job] = [FinishJob(self.frame.origin, directions[:], centres, spreads)]
        if self.settings.classes:
            jobs.append(self._gain_job(directions, centres))
        exact, *counted = yield jobs
        # Classes were counted at the sample's cuts, so with a context those cuts must stand.
        cuts, gains = (exact.given, counted[0]) if counted else (exact.best, None)
        self.committed &= _close_enough(exact.given, cuts, gains, self.settings.threshold)
        if self.committed:
            for held, kept in zip(cuts, exact.given, strict=True):
                held[0] = kept[0]
        self._conclude(chosen, directions, cuts, gains, 0 if self.committed else None)


def _nothing() -> Steps:
    yield from ()


def _close_enough(given: Cuts, cuts: Cuts, gains: np.ndarray | None, threshold: float) -> bool:
    """Tell whether the leader's partition, the first, is as good as the winner's."""
    winner = choose(cuts.withinss, gains, threshold)
    if cuts.withinss[winner] < threshold <= given.withinss[0]:
        return False
    if gains is not None and cuts.withinss[winner] < threshold:
        return bool(gains[0] >= gains[winner] - TOLERANCE)
    return bool(given.withinss[0] <= cuts.withinss[winner] + TOLERANCE)
