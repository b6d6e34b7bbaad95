"""The parameters that the two n-TARP estimators share."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils import check_array

from ntarp_dask._limits import limit
from ntarp_dask._parameters import check_choice, check_number
from ntarp_dask.clusterer import Clusterer
from ntarp_dask.passes import Rows, Survey, sample_capacity
from ntarp_dask.tarp.growth._driver import survey_with_sample
from ntarp_dask.tarp.growth._pass import FEWEST_DIRECTIONS, lanes_wanted
from ntarp_dask.tarp.search._holdout import HoldOut
from ntarp_dask.tarp.search._settings import Settings
from ntarp_dask.tasks import thread_count
from ntarp_dask.trees import ROOT, Stream, node_seed

_MOST_PROJECTIONS = 1_000_000  # each node keeps a few numbers for each
_NO_COMPILING_UP_TO = 8192  # rows: sorting them all is quicker than loading a kernel
_CHEAP = 2e10  # multiply-adds: some tenths of a second on a laptop
_BINNING = 64  # multiply-adds that it costs to put one projected value into its bin
_LONGEST_RUN = 512  # directions in one job: a tile of their projections stays in cache


class TarpClusterer(Clusterer):
    _accepts_sparse = True
    n_projections: int
    withinss_threshold: float
    projections: Any
    search: str
    refine: bool
    validation_fraction: float | None
    random_state: Any

    def _check_search(self) -> None:
        check_number("n_projections", self.n_projections, 1, _MOST_PROJECTIONS, whole=True)
        check_number("withinss_threshold", self.withinss_threshold, 0, 1)
        check_choice("search", self.search, ("auto", "exhaustive", "race"))
        check_choice("refine", self.refine, (True, False))
        check_number("validation_fraction", self.validation_fraction, 0.01, 0.9, optional=True)

    def _given_directions(self, n_features: int) -> np.ndarray | None:
        if self.projections is None:
            return None
        given = np.atleast_2d(self.projections)
        given = check_array(given, dtype=np.float64, copy=True, input_name="projections")
        if given.shape[1] != n_features:
            raise ValueError(
                f"projections has {given.shape[1]} columns, but X has {n_features} features. "
                "Give one direction a row."
            )
        if not given.any(axis=1).all():
            raise ValueError("projections has a row of zeros, which is no direction. Remove it.")
        return given

    def _surveyor(self, seed: int, spare: int = 1) -> Callable[[Rows], Survey]:
        """Give the first pass, for a root that draws up to so many searches' worth of rows."""
        return partial(
            survey_with_sample, seed, spare * limit("sample-rows"), bool(self.standardize)
        )

    def _settings(
        self,
        rows: Rows,
        found: Survey,
        seed: int,
        held_out: float | None,
        outliers: bool = False,
        tree: bool = False,
    ) -> Settings:
        hold_out = HoldOut(held_out, node_seed(seed, ROOT, Stream.HOLD_OUT)) if held_out else None
        given = self._given_directions(rows.layout.n_features)
        count = int(self.n_projections) if given is None else len(given)
        cheap = found.n_rows * count * (found.row_width + _BINNING) <= _CHEAP
        run_length = -(-count // lanes_wanted(rows, thread_count()))
        return Settings(
            seed=seed,
            refine=bool(self.refine),
            hold_out=hold_out,
            sets_outliers_aside=outliers,
            n_projections=count,
            given=given,
            scale=self._scale(found),
            threshold=float(self.withinss_threshold),
            classes=list(found.class_counts),
            race=self.search == "race" or (self.search == "auto" and not cheap),
            # One split reports on all its directions, and gains have no error to go by.
            heats=tree and not found.class_counts,
            sample_rows=sample_capacity(limit("sample-rows"), found.row_width),
            small=found.n_rows <= _NO_COMPILING_UP_TO,
            run_length=min(max(run_length, FEWEST_DIRECTIONS), _LONGEST_RUN),
        )
