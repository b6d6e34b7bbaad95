"""What a search knows so far."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from ntarp_dask.tarp.search._histogram import Frame
from ntarp_dask.tarp.search._holdout import Reserve
from ntarp_dask.tarp.search._jobs import GainJob, Job
from ntarp_dask.tarp.search._settings import Settings
from ntarp_dask.trees import Candidates, Directions, Plane


class Split(NamedTuple):
    """A plane and its figures."""

    plane: Plane
    withinss: float
    gain: float
    n_lower: int | None  # rows on the lower side; None while the figures come from the sample
    p_value: float = np.nan  # that held-out rows along the direction are Gaussian
    valley_p: float = np.nan  # that they show no valley between the sides
    n_evidence: int = 0  # the distinct held-out rows that those tests kept


class Scoreboard(NamedTuple):
    """Every random candidate's figures, each of shape (n_projections,)."""

    withinss: np.ndarray
    cuts: np.ndarray
    gains: np.ndarray | None  # None without a context
    estimated: np.ndarray  # whether they come from the sample only

    @classmethod
    def of(
        cls,
        withinss: np.ndarray,
        cuts: np.ndarray,
        gains: np.ndarray | None = None,
        estimated: bool = False,
    ) -> "Scoreboard":
        return cls(withinss, cuts, gains, np.full(len(withinss), estimated))

    def rescored(self, numbers: np.ndarray, new: "Scoreboard") -> "Scoreboard":
        """Take newer figures for some candidates. Refined ones, numbered last, have no place."""
        random = numbers < len(self.withinss)

        def updated(old: Any, fresh: Any) -> Any:
            if old is None:
                return None
            column = old.copy()
            column[numbers[random]] = fresh[random]
            return column

        return Scoreboard(*map(updated, self, new))


class Stage(Protocol):
    """A part of a search that needs one pass over the node's rows."""

    def jobs(self, search: "Search") -> list[Job]:
        """Say what the pass should compute."""

    def after(self, search: "Search", results: list[Any], built_on: bool) -> "Search":
        """Take the jobs' results. ``built_on`` says that a branch has been planned on the split."""


@dataclass(frozen=True)
class Search:
    """One node's search, at one moment.

    Attributes
    ----------
    directions : Directions
        The node's random directions.
    frame : Frame
        Where its rows lie. Cuts are measured from ``frame.origin``.
    board : Scoreboard
        NaN until the directions have been scored.
    split : Split or None
        The best so far. None if nothing is known yet, or if no direction separates any rows.
    margin : float
        How far the sample's W of ``split`` may lie from the W on all rows.
    stage : Stage or None
        What waits for the next pass. None once the search is over.
    reserve : Reserve or None
        The rows held out, until they have tested the split. Stages see only the others.
    overturned : bool
        Whether a race's final has replaced the sample's split, or moved its cut.
    """

    settings: Settings
    directions: Directions
    frame: Frame
    board: Scoreboard
    split: Split | None = None
    margin: float = 0.0
    stage: Stage | None = None
    reserve: Reserve | None = None
    overturned: bool = False

    @property
    def candidates(self) -> Candidates:
        return Candidates(self.directions, self.frame.origin, self.board.cuts)

    def ended(self, split: Split | None) -> "Search":
        return replace(self, split=split, margin=0.0, stage=None)

    def gain_job(self, directions: Directions, cuts: np.ndarray, run: slice | None = None) -> Job:
        """Ask for the Gini gains of the given cuts, or of a run of them."""
        run = run or slice(0, directions.count)
        return GainJob(directions, run, self.frame.origin, cuts[run], self.settings.classes)
