"""The loop behind both n-TARP estimators: plan, make one pass, learn from it, and plan again."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ntarp_dask._limits import limit
from ntarp_dask.passes import Draw, Rows, Sample, Survey, sample_capacity, survey_with_draw
from ntarp_dask.tarp.growth._nodes import GrowingNode, Nodes, inherited_rows_needed
from ntarp_dask.tarp.growth._pass import run_jobs
from ntarp_dask.tarp.growth._plan import Plan
from ntarp_dask.tarp.search._jobs import DrawJob, Job, Tally, TallyJob
from ntarp_dask.tarp.search._sequence import advance, jobs_of
from ntarp_dask.tarp.search._settings import Settings
from ntarp_dask.tasks import thread_count
from ntarp_dask.trees import ROOT, Stream, child_paths, node_seed

logger = logging.getLogger(__name__)
# Every node gets a few hundred rows at least, so the samples of a pass may overshoot their memory.
_OVERSHOOT = 2.0
_SHORTFALL = 4  # a draw planned on estimates is repeated if it is this many times too small


def survey_with_sample(seed: int, draw_rows: int, standardize: bool, rows: Rows) -> Survey:
    """Survey, and gather the root's sample too, where that can save a read of the data."""
    size = sample_capacity(draw_rows, rows.layout.n_features)
    return survey_with_draw(rows, size, node_seed(seed, ROOT, Stream.SAMPLE), standardize)


def grow(
    rows: Rows, found: Survey, settings: Settings, planner: Callable[[Nodes], Plan], draw_rows: int
) -> Plan:
    """Give the first plan that has no open question. A node's draw aims at ``draw_rows`` rows."""
    tally = Tally(found.moments, np.array(list(found.class_counts.values())))
    nodes, threads = {ROOT: GrowingNode(ROOT, tally, counted=True)}, thread_count()
    draw = _draws([nodes[ROOT]], settings, draw_rows, found)[ROOT]
    if found.drawn and (sample := found.drawn(draw)) is not None:
        nodes[ROOT] = _sampled(nodes[ROOT], draw, sample, settings)
        del sample
    while True:
        plan = planner(nodes)
        nodes = plan.nodes
        draws = _draws([nodes[path] for path in plan.to_sample], settings, draw_rows, found)
        to_count = [p for p in plan.reached if not nodes[p].counted and p not in plan.divided]
        stages = {path: jobs_of(s) for path in plan.to_advance if (s := nodes[path].search)}
        jobs: list[tuple[str, Job]] = [(path, DrawJob(draw)) for path, draw in draws.items()]
        jobs += [(path, TallyJob(settings.classes)) for path in to_count]
        jobs += [(path, job) for path, stage in stages.items() for job in stage]
        if not jobs:
            return plan
        logger.debug(
            "Pass on a plan of %d splits: sampling %s, counting %s, advancing %s",
            *(len(plan.divided), list(draws), to_count, list(stages)),
        )
        planes = {path: split.plane for path in plan.divided if (split := nodes[path].split)}
        results = iter(run_jobs(rows, planes, jobs, threads=threads, label=_label(jobs)))
        nodes = dict(nodes)
        for path, draw in draws.items():
            nodes[path] = _sampled(nodes[path], draw, next(results), settings)
        misled = _count(nodes, plan, {path: next(results) for path in to_count}, settings)
        for path, stage in stages.items():
            _advance(nodes, path, [next(results) for _ in stage], built_on=path in plan.divided)
        for path in misled:
            _restart(nodes, path)


def _draws(
    nodes: list[GrowingNode], settings: Settings, draw_rows: int, found: Survey
) -> dict[str, Draw]:
    """Share the memory for samples. Nodes that it cannot hold wait for the next pass."""
    size = sample_capacity(draw_rows, found.row_width, max(len(nodes), 1))
    room, draws = _OVERSHOOT * limit("sample-values"), {}
    for node in nodes:
        seed = node_seed(settings.seed, node.path, Stream.SAMPLE)
        draws[node.path] = Draw.by_distance(size, seed, node.moments, settings.scale)
        room -= min(size, node.size) * found.row_width
        if room < 0:
            break
    return draws


def _label(jobs: list[tuple[str, Job]]) -> str:
    levels = sorted({len(path) - 1 for path, _ in jobs})
    return f"level {levels[0]}" if len(levels) == 1 else f"levels {levels[0]}-{levels[-1]}"


def _sampled(node: GrowingNode, draw: Draw, sample: Sample, settings: Settings) -> GrowingNode:
    # A draw from exact moments is as good as one can be; from estimates, it may fall short.
    expected = min(draw.size // _SHORTFALL, inherited_rows_needed(settings) - 1)
    return replace(
        node,
        sample=sample,
        sample_density=sample.cutoff * draw.n_rows / draw.spread.total if draw.spread else 0.0,
        rows_needed=1 if node.counted else max(expected, 1),
        own_draw=True,
        widest=np.inf,
    )


def _count(nodes: Nodes, plan: Plan, leaves: dict[str, Tally], settings: Settings) -> list[str]:
    """Add the leaves' exact tallies up the tree, and list the nodes whose samples missed rows."""
    misled = []
    for path in reversed(plan.reached):
        if nodes[path].counted:
            continue
        if (tally := leaves.get(path)) is None:
            lower, upper = child_paths(path)
            tally = nodes[lower].tally.merge(nodes[upper].tally)
        nodes[path] = replace(nodes[path], tally=tally, counted=True)
        if nodes[path].sample_missed_rows(settings.scale):
            misled.append(path)
    return misled


def _advance(nodes: Nodes, path: str, results: list[Any], built_on: bool) -> None:
    """Take a search one stage on. Its branch is kept only if this pass counted that very split."""
    node = nodes.get(path)
    if node is None or node.search is None:  # dropped with an ancestor's branch
        return
    search = advance(node.search, results, built_on)
    stands = built_on and search.stage is None and search.split and not search.overturned
    nodes[path] = replace(node, search=search, sample=None if stands else node.sample)
    if built_on and not stands:
        logger.debug("Node %s: all rows overturn the sample's split; planning below it again", path)
    if not stands:
        _drop_branch(nodes, path)


def _restart(nodes: Nodes, path: str) -> None:
    if path in nodes:
        logger.debug("Node %s: its sample missed far rows; drawing another", path)
        nodes[path] = replace(nodes[path], sample=None, search=None, widest=np.inf)
        _drop_branch(nodes, path)


def _drop_branch(nodes: Nodes, path: str) -> None:
    """Forget all that lies below a node."""
    below = list(child_paths(path))
    while below:
        if (node := nodes.pop(below.pop(), None)) is not None:
            below += child_paths(node.path)
