"""The planner and the driver, seen from inside."""

import logging
import pickle

import brute_force
import dask
import pytest

from ntarp_dask import BisectingNTARP
from ntarp_dask.data import Layout
from ntarp_dask.passes import Rows, survey
from ntarp_dask.tarp import _bisecting
from ntarp_dask.tarp.growth._ahead import plan_tree
from ntarp_dask.tarp.growth._nodes import State

X = brute_force.hard_data("groups", 20_000)


@pytest.mark.parametrize("search", ["race", "exhaustive"])
@pytest.mark.parametrize("held_out", [None, 0.3])
def test_planning_changes_nothing_and_gives_the_same_plan_again(monkeypatch, search, held_out):
    seen = set()

    def twice(settings, rules, nodes):
        before = pickle.dumps([(n.path, n.tally, n.sample, n.split) for n in nodes.values()])
        first, second = (plan_tree(settings, rules, nodes) for _ in range(2))
        assert (
            pickle.dumps([(n.path, n.tally, n.sample, n.split) for n in nodes.values()]) == before
        )
        assert vars(first) | {"nodes": None} == vars(second) | {"nodes": None}
        seen.update(node.state(settings) for node in [*nodes.values(), *first.nodes.values()])
        return second

    monkeypatch.setattr(_bisecting, "plan_tree", twice)
    model = BisectingNTARP(4, n_projections=20, search=search, validation_fraction=held_out)
    with dask.config.set({"ntarp.sample-rows": 1024}):
        assert model.set_params(random_state=0).fit(X).n_clusters_ == 4
    assert seen == set(State)


def test_decisions_are_logged_at_debug_level(caplog):
    with caplog.at_level(logging.DEBUG, "ntarp_dask"):
        BisectingNTARP(2, n_projections=20, random_state=0).fit(X)
    assert {record.levelno for record in caplog.records} == {logging.DEBUG}
    assert all(text in caplog.text for text in ("sampling ['0']", "split", "n_clusters reached"))


def test_a_survey_leaves_its_rows_alone():
    rows = Rows(X, Layout.of(X))
    reader = rows.reader
    survey(rows)
    assert rows.reader is reader
