"""The estimator that makes the choices."""

from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone

from ntarp_dask._limits import limit
from ntarp_dask._parameters import check_choice, check_number, seed_of
from ntarp_dask.auto._continuing import continuing_cut
from ntarp_dask.auto._cut_tree import CutTree, clusters_of_leaves
from ntarp_dask.auto._dithering import softened
from ntarp_dask.auto._fitting import Fit, fit_rows
from ntarp_dask.auto._graph_rows import n_graph_rows
from ntarp_dask.auto._levels import Levels
from ntarp_dask.auto._outliers import strays
from ntarp_dask.auto._request import FEWEST_ROWS, Request
from ntarp_dask.auto._root import as_branch, choose_root
from ntarp_dask.auto._sizes import Limits, heaviest_leaf
from ntarp_dask.auto._wording import approximation, character, evidence_of, sentences
from ntarp_dask.centers import ROWS_PER_CENTER
from ntarp_dask.clusterer import Nesting, PreparedSample, TreeClusterer, too_few
from ntarp_dask.data import like, map_values
from ntarp_dask.graph import Landmarks
from ntarp_dask.model import (
    CLUSTER,
    Attributes,
    Model,
    carried_names,
    choices_of,
    model_of,
    origins_of,
    relabelled,
)
from ntarp_dask.monitoring import footprint_rows, on_leaves, regrouped, with_leaves
from ntarp_dask.numerics import CellTotals, Moments, stack_rows
from ntarp_dask.passes import Draw, Rows, check_squares, first_sample, sample_capacity
from ntarp_dask.trees import Branch, PlaneTree, leaf_labels

_ROWS_PER_LEAF = 32  # in the sample, memory allowing


class AutoNTARP(TreeClusterer):
    """n-TARP with the choices made for you: give it a table as it comes.

    It prepares the columns, links each of up to 65,536 rows (``ntarp.graph-rows``) to its
    neighbours, and groups them on a ladder from a few themes to the finest topics. Unless a number
    of clusters was given, it takes the level that repeats best, and further passes sample inside
    each cluster, far rows above all. Groups that gaps set apart there become clusters, however
    rare. Columns of few values and near copies do not fool it, and lone outliers get no cluster of
    their own. Rows with gaps get a label too.

    Parameters
    ----------
    n_clusters : int or "auto", default="auto"
        ``"auto"`` keeps the grouping that halves of the rows give too, among the cuts of an n-TARP
        tree and the communities of the neighbour graph. It gives one cluster only if the rows are
        no more than one cloud. None means the same. A number is at most ``ntarp.clusters``.
    boundary : {"auto", "planes", "centers", "neighbors"}, default="auto"
        ``"planes"`` is a tree of hyperplanes in the prepared features. With ``"centers"`` a row
        goes to the nearest centre. With ``"neighbors"`` it goes to the cluster of the nearest of
        about 16,000 landmarks, which follows any shape but has no SQL. ``"auto"`` takes the first
        of these that gives nearly the chosen grouping, and centres if over 64 are asked for.
    preprocess : "auto", transformer, list of transformers or None, default="auto"
        ``"auto"`` is a `ntarp_dask.preprocessing.TableEncoder`. Pass your own to overrule it on
        some columns. With None, X must hold finite numbers.
    max_clusters : int, optional
        The most that ``n_clusters="auto"`` finds. By default there is no cap. It also ends the
        search for finer levels.
    min_cluster_size, max_cluster_size : float, optional
        Rows, or a share of them if under 1; a ``max_cluster_size`` of 1.0 is the whole. Every
        cluster of the fit lies within these, or else it raises a ValueError. By default a rare
        group needs 20 rows. With a given number of clusters, rare groups take the places of
        segments only if ``min_cluster_size`` allows them.
    noise : bool or float, default=False
        With True, rows beyond the dense part of every cluster get the label -1. With a float, about
        that share does, the least sure first. All cuts and levels keep these rows as noise, and
        there is no SQL.
    random_state : int, Generator, RandomState or None, default=None
        One seed gives one result, for any chunking, scheduler and number of workers.
    verbose : bool, optional
        Show a progress bar for each pass. By default a long fit shows one line.

    Attributes
    ----------
    labels_ : array or Series of shape (n_samples,)
        Lazy for Dask input, and then left out of a pickle.
    n_clusters_ : int
    cluster_sizes_ : ndarray of shape (n_clusters_,)
    n_noise_ : int
        The rows labelled -1, which are in no size or centre.
    cluster_centers_ : ndarray of shape (n_clusters_, n_features_in_)
        Each cluster's mean in X's own units, whatever ``preprocess`` does, and without gaps. NaN
        in columns that are not numbers.
    choices_ : list of str
        What was done to which columns, and why this boundary and number.
    strength_ : float
        0 if the clusters are no clearer than one cloud cut into pieces, 1 if there are gaps all
        round. From the sample. NaN after `merge` or `split`, or under 20 distinct rows.
    levels_ : list of int
        Numbers of clusters from a few themes to the finest topics, with ``n_clusters_`` among them.
        `cut` gives each, `predict_levels` all at once, and `parents` how they nest.
    boundary_ : {"planes", "centers", "neighbors"}
    evidence_ : DataFrame of shape (n_numbers, 5), or None if the number was given
        For each ``n_clusters``: the clusters' ``contact``, which is one minus their strength; their
        ``support``, the weighted mean adjusted Rand index with all candidates; whether ``valleys``
        part them, at a strength of 0.75; and which is ``chosen``. `ntarp_dask.plot.evidence` draws
        it.
    tree_ : Tree
        As for `BisectingNTARP`. A split's ``top_features`` are those in which its sides differ
        most, and its direction is in the prepared features. A cluster may have
        several leaves. With centres or neighbours, the planes only describe the splits.
    cluster_numbers_ : ndarray of shape (n_clusters_,)
    changes_ : DataFrame or None
        The labels in use, and what changed: see `refit`.
    steps_ : list of transformers
        The fitted ones.
    approximation_ : str or None
        What was sampled; None if the tree was grown on all rows.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The columns that are used, which are all that ``predict`` needs.

    Examples
    --------
    >>> import pandas as pd
    >>> from importlib.resources import files
    >>> from ntarp_dask import AutoNTARP
    >>> penguins = pd.read_csv(files("ntarp_dask") / "data" / "penguins.csv")
    >>> model = AutoNTARP(2, random_state=0).fit(penguins.drop(columns="species"))
    >>> model.cluster_sizes_.tolist(), model.choices_[1].split(". ")[0]
    ([220, 124], 'Categories, with a feature for each common value: island, sex')
    """

    _accepts_sparse = True
    nan_policy = "raise"  # no parameter, since the default steps fill all gaps
    standardize = False

    def __init__(
        self,
        n_clusters: int | str = "auto",
        *,
        boundary: str = "auto",
        preprocess: Any = "auto",
        max_clusters: int | None = None,
        min_cluster_size: float | None = None,
        max_cluster_size: float | None = None,
        noise: bool | float = False,
        random_state: Any = None,
        verbose: bool | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.boundary = boundary
        self.preprocess = preprocess
        self.max_clusters = max_clusters
        self.min_cluster_size = min_cluster_size
        self.max_cluster_size = max_cluster_size
        self.noise = noise
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Find the clusters, in two passes over the rows for a given number, and else mostly too.

        Rare groups take up to three more, and limits on size up to seven.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_columns)
            NumPy, SciPy sparse, pandas or Dask.
        y : ignored
        sample_weight : column name or values of shape (n_samples,), optional
            Each row counts as if it were repeated so often, in the centres and the limits on size
            too. ``cluster_sizes_`` still counts rows.

        Returns
        -------
        self
        """
        self._fit(X, sample_weight, needs_counts=True)
        return self

    def _fit(self, X: Any, sample_weight: Any, needs_counts: bool) -> Fit:
        request = self._request(seed_of(self.random_state))
        wanted = request.wanted or 0
        size = n_graph_rows()
        if request.places_centers:
            size = max(limit("sample-rows"), ROWS_PER_CENTER * wanted)
        elif request.wanted and request.boundary == "planes":
            size = max(limit("sample-rows"), _ROWS_PER_LEAF * wanted)
        with self._reading(X, sample_weight=sample_weight) as (table, rows):
            if wanted > (most := limit("clusters")) and rows.count() > most:
                raise ValueError(
                    f"n_clusters is {wanted:,}, and the limit is {most:,}. Ask for fewer, or raise "
                    "ntarp.clusters in Dask's configuration. To find copies, use near_duplicates."
                )
            rows, preparers, sample = self._prepare_and_sample(rows, size, FEWEST_ROWS * wanted)
            if request.least or request.most:
                heaviest_leaf(
                    request, sample.weight
                )  # to refuse what cannot be met, before the work
            check_squares(rows.layout, Moments.of(sample.features))
            fit = fit_rows(table, rows, sample, request, needs_counts)
            hierarchy, count = fit.grown.hierarchy, fit.grown.n_clusters
            tree, label_map = CutTree.of(hierarchy, hierarchy.clusters(count))
            attributes: Attributes = {
                **tree.cluster_figures(label_map),
                "boundary_": fit.root.boundary,
                "strength_": hierarchy.strength(count),
                "levels_": fit.levels,
                "choices_": [*choices_of(preparers), *sentences(fit, request)],
                "evidence_": evidence_of(fit),
                "approximation_": approximation(fit, sample),
                "n_noise_": fit.n_noise,
                "n_omitted_": rows.count() - int(hierarchy.totals.sizes.sum()) - fit.n_noise,
            }
            parts = {"preparers": preparers, "partition": tree, "label_map": label_map}
            doubts = too_few(count, request.wanted, not sample.whole)
            model = self._conclude_on(rows.layout, attributes, doubts, **parts)
            self._cells = like(X, fit.cells)
            self._label_cells(model)
            self._trace_all_levels(rows, sample, fit)
        return fit

    def _trace_all_levels(self, rows: Rows, sample: PreparedSample, fit: Fit) -> None:
        hierarchy, n_traced = fit.grown.hierarchy, footprint_rows(fit.grown.n_clusters)
        raw, positions = sample.raw, sample.positions
        if rows.carries("sample_weight"):  # drift counts rows, as the sizes do
            draw = Draw(sample_capacity(n_traced, raw.shape[1]), 0, rows.count())
            drawn = rows.read_as(rows.layout.raw).sample(draw)
            drawn = drawn.take(np.argsort(drawn.keys))
            raw, positions = drawn.values, drawn.positions
        spare = raw[n_traced : 2 * n_traced]
        if fit.grown.found_rows is not None:
            spare = stack_rows([spare, fit.grown.found_rows])
        positions = None if positions is None else positions[: 2 * n_traced]
        self._trace(rows, raw[:n_traced], spare if spare.shape[0] else None, positions)
        locate, sizes = hierarchy.locator(), hierarchy.totals.sizes
        self._model = with_leaves(self._model, raw[:n_traced], locate, sizes)

    def _request(self, seed: int) -> Request:
        """Check the parameters."""
        wanted: Any = self.n_clusters
        if wanted is None or (isinstance(wanted, str) and wanted == "auto"):
            wanted = None
        else:
            check_number('n_clusters, unless "auto",', wanted, 1, whole=True)
        check_number("max_clusters", self.max_clusters, 1, whole=True, optional=True)
        check_choice("boundary", self.boundary, ("auto", "planes", "centers", "neighbors"))
        sizes = self.min_cluster_size, self.max_cluster_size
        Limits.check(*sizes)
        noise = bool(self.noise) if isinstance(self.noise, np.bool_) else self.noise
        if not isinstance(noise, bool) and not (isinstance(noise, Real) and 0 <= noise < 1):
            raise ValueError(
                f"noise must be True, False, or a share of the rows under 1, not {noise!r}."
            )
        return Request(wanted, self.boundary, self.max_clusters, seed, *sizes, noise)

    def _shown(self, model: Model) -> dict[str, Any]:
        evidence = model.attributes["evidence_"]
        # A model file may be older than these two, and a correction gives a number of its own.
        levels = sorted({*model.attributes.get("levels_", ()), len(model.clusters)})
        # A split replaces all that lay under its cluster, and so may leave too few leaves.
        n_leaves = model.partition_as(CutTree).hierarchy.most_clusters
        levels = [level for level in levels if level <= n_leaves]
        return super()._shown(model) | {
            "evidence_": evidence and _marked(pd.DataFrame(evidence), len(model.clusters)),
            "strength_": model.attributes.get("strength_", np.nan),
            "levels_": levels,
        }

    def _with_model(self, model: Model) -> Self:
        other = super()._with_model(model)
        if hasattr(self, "_cells"):  # a copy, like a pickle, leaves out what is lazy
            other._cells = self._cells
        return other

    def _label_cells(self, model: Model) -> None:
        """Set ``labels_`` from each training row's leaf in the full tree, which any cut can use."""
        self.labels_ = map_values(self._cells, partial(relabelled, clusters_of_leaves(model)))

    def predict_levels(self, X: Any) -> Any:
        """Give each row its cluster in every one of ``levels_``, in one pass.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)

        Returns
        -------
        labels : array or frame of shape (n_samples, n_levels)
            In X's kind of container, and lazy for Dask. A frame's columns are named by the levels.
            That of ``n_clusters_`` is what `predict` gives, and any other what its `cut` predicts.
        """
        return levels_of(self).predict(X)

    def _nesting(self) -> Nesting:
        return levels_of(self).nesting()

    def parents(self) -> pd.DataFrame:
        """List the clusters of all ``levels_``, each with the one that holds it a level up.

        Returns
        -------
        clusters : DataFrame of shape (sum(levels_), 4)
            ``level``, ``cluster`` as in `predict_levels`, its ``size`` in the fit, and ``parent``,
            which is -1 in the first level. A cluster that a `merge` has laid across several gets
            the one with most of its rows.
        """
        return levels_of(self).parents()

    def split(self, cluster: int, X: Any) -> Self:
        """Split a cluster as a fit of two clusters on its rows would, in a new model.

        That fit has this model's parameters and prepared features, and takes two passes. Under
        ``boundary="auto"`` it may follow the neighbour graph, which `to_sql` cannot. One side keeps
        the label, the other gets the next free one, and all other clusters stay as they are. A
        name gains " 1" and " 2".

        Parameters
        ----------
        cluster : int
        X : array or frame of shape (n_samples, n_features)
            Usually the training rows. Other rows divide the cluster's size in their proportions.

        Returns
        -------
        model : AutoNTARP
            A fitted copy with one more cluster, whose ``labels_`` are those of X.
        """
        if model_of(self).numbers is not None:
            return self._split_among_holes(cluster, lambda plain, at: plain.split(at, X))
        fitted, said = model_of(self), [model_of(self).attributes["approximation_"]]
        seed = seed_of(fitted.parameters["random_state"] or 0)
        request = self._from_model(fitted)._request(seed)._replace(wanted=2, max_clusters=2)

        def fit(members: Rows) -> Branch:
            share = max(fitted.sizes[cluster], 1) / fitted.sizes.sum()
            raw = members.read_as(members.layout.raw)
            sample = PreparedSample.of(
                first_sample(raw, n_graph_rows(), share=share), members.layout
            )
            if not sample.whole:
                n_sampled = sample.features.shape[0]
                said.append(f"Cluster {cluster} was split on a sample of {n_sampled:,} rows.")
            usual = softened(sample.only(np.flatnonzero(~strays(sample.features))), members.layout)
            return as_branch(choose_root(usual, members.layout.sources, request))

        model = self._split(cluster, X, fit)
        full = model.partition_as(CutTree).hierarchy
        model = model.with_attributes({"approximation_": " ".join(filter(None, said)) or None})
        if any(isinstance(split.sites, Landmarks) for split in full.voronoi.values()):
            model = model.with_attributes({"boundary_": "neighbors"})
        if model.footprint:  # the leaves have changed
            model = replace(model, footprint=model.footprint._replace(of_leaves=None))
        divided = self._with_model(model)
        divided._cells = model.map(X, full.locator(), CLUSTER)
        divided._label_cells(model)
        return divided

    def _grafted(
        self, model: Model, cluster: int, branch: Branch, found: dict[str, CellTotals]
    ) -> tuple[PlaneTree, np.ndarray]:
        return model.partition_as(CutTree).with_split(leaf_labels(model), cluster, branch, found)

    def cut(self, n_clusters: int) -> Self:
        """Give another number of clusters from the same fit, without reading the data.

        Parameters
        ----------
        n_clusters : int
            One of ``levels_``, or any number up to that of the leaves that were grown. On enough
            rows, those are at least twice the clusters, or 50 if that is less; 50 under ``"auto"``
            or neighbours; and the finest level. ``max_clusters`` lowers that.

        Returns
        -------
        model : AutoNTARP
            A new fitted model, without any merges. This one stays as it is. After `refit`, only
            clusters that the cut leaves as they are keep their labels, and others get new ones.
            Its own `refit` fits as this one did, and takes the cut that best continues it.
        """
        model = model_of(self)
        if model.numbers is not None:
            plain, _ = self._closed_up()
            cut = plain.cut(n_clusters)
            leaves = (clusters_of_leaves(model_of(one)) for one in (plain, cut))
            return self._with_holes(cut, origins_of(*leaves))
        hierarchy = model.partition_as(CutTree).hierarchy
        check_number("n_clusters", n_clusters, 1, whole=True)
        if n_clusters > (most := hierarchy.most_clusters):
            raise ValueError(
                f"This fit can give up to {most} clusters. Fit again with n_clusters={n_clusters}."
            )
        tree, label_map = CutTree.of(hierarchy, hierarchy.clusters(n_clusters))
        before = clusters_of_leaves(model)
        is_finer = n_clusters > len(model.clusters)
        model = replace(model, partition=tree, label_map=label_map, warnings=())
        # The fit's own landmarks lie across the borders of a finer cut.
        model = on_leaves(model, clusters_of_leaves(model)) if is_finer else regrouped(model)
        model = model.with_attributes(tree.cluster_figures(label_map))
        strength = hierarchy.strength(n_clusters)
        model = model.with_new_count(f"as cut{character(n_clusters, strength)}")
        model = model.with_attributes({"strength_": strength})
        model = model.with_names(carried_names(model.names, before, clusters_of_leaves(model)))
        model = replace(model, uncut=model.uncut or model.parameters["n_clusters"] or "auto")
        cut = self._with_model(model.with_parameters(n_clusters=n_clusters))
        if hasattr(self, "_cells"):
            cut._label_cells(model)
        return cut.set_params(n_clusters=n_clusters)

    def _fitted_again(self, X: Any, options: dict[str, Any]) -> Self:
        old = model_of(self)
        if old.uncut is None or self.n_clusters != old.parameters["n_clusters"]:
            return super()._fitted_again(X, options)
        whole = clone(self).set_params(n_clusters=old.uncut).fit(X, **options)
        return whole.cut(continuing_cut(old, model_of(whole), X))


def fit_for_labels(estimator: AutoNTARP, X: Any, sample_weight: Any = None) -> bool:
    """Fit for a caller that labels and counts all rows next, and keeps no model.

    The labels are those of `fit`. Tell whether that has spared the pass that counts the rows, so
    that the estimator's sizes and centres are only the sample's.
    """
    return not estimator._fit(X, sample_weight, needs_counts=False).is_counted


def levels_of(estimator: AutoNTARP) -> Levels:
    """Give all of a fitted estimator's levels."""
    model = model_of(estimator)
    bare = estimator._with_model(replace(model, footprint=None))
    if hasattr(bare, "_cells"):
        del bare._cells  # so that its cuts label no rows
    cuts = {
        level: model if level == len(model.clusters) else model_of(bare.cut(level))
        for level in bare.levels_
    }
    return Levels.of(model, cuts)


def _marked(evidence: pd.DataFrame, n_clusters: int) -> pd.DataFrame:
    """Mark the model's own number, which a cut or a correction may have changed since the fit."""
    return evidence.assign(chosen=evidence.n_clusters == n_clusters)
