"""Fits on a real cluster while workers die or join, or the user interrupts."""

import os
import signal
import threading
import time
from functools import partial

import brute_force
import dask.array as da
import numpy as np
import pytest
from distributed import Client, SchedulerPlugin

from ntarp_dask import BisectingNTARP

X = brute_force.hard_data("groups", 160_000, p=16)
make = partial(BisectingNTARP, 4, n_projections=100, search="exhaustive", random_state=0)


def slowly(block, seconds):
    time.sleep(seconds)
    return block


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def once_scoring(client, action):
    """Act from another thread, as soon as the scheduler has seen projections being scored."""

    class Announce(SchedulerPlugin):
        def transition(self, key, start, finish, *args, **kwargs):
            if finish == "processing" and "score-projections" in str(key):
                self.scheduler.log_event("scoring", str(key))

        def start(self, scheduler):
            self.scheduler = scheduler

    client.register_plugin(Announce())
    done = threading.Event()

    def watch():
        wait_for(lambda: client.get_events("scoring"))
        action()
        done.set()

    threading.Thread(target=watch, daemon=True).start()
    return done


@pytest.mark.parametrize("in_memory", [False, True], ids=["dask", "numpy"])
def test_a_worker_killed_mid_fit_changes_nothing(start_cluster, in_memory):
    expected = make().fit(X)
    data = X if in_memory else da.from_array(X, (20_000, -1)).map_blocks(slowly, 0.02, dtype=float)
    with start_cluster(2) as cluster, Client(cluster) as client:
        victim = min(client.run(os.getpid).values())
        killed = once_scoring(client, lambda: os.kill(victim, signal.SIGKILL))
        model = make().fit(data)
        assert killed.is_set()
        assert np.array_equal(model.labels_, expected.labels_)
    assert [n.withinss for n in model.tree_.splits] == pytest.approx(
        [n.withinss for n in expected.tree_.splits], abs=1e-12
    )


def test_a_worker_added_mid_fit_changes_nothing(start_cluster):
    expected = make().fit(X).labels_
    data = da.from_array(X, (20_000, -1)).map_blocks(slowly, 0.2, dtype=float)
    with start_cluster(1) as cluster, Client(cluster) as client:
        once_scoring(client, lambda: cluster.scale(2))
        model = make().fit(data)
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(executed) == 2
    assert min(executed.values()) > 0
    assert np.array_equal(model.predict(X), expected)


@pytest.fixture
def usual_interrupt():
    """Importing dask-jobqueue, as another test does, makes Ctrl-C exit instead."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.mark.usefixtures("usual_interrupt")
@pytest.mark.parametrize("verbose", [False, True])
def test_an_interrupt_leaves_nothing_on_the_cluster(start_cluster, verbose):
    model = make(n_projections=20_000, verbose=verbose)
    with start_cluster(1) as cluster, Client(cluster) as client:
        once_scoring(
            client, lambda: signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        )
        # The traceback stays alive here, as it does in a notebook.
        with pytest.raises(KeyboardInterrupt) as _traceback:
            model.fit(X)
        wait_for(
            lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
        )
        assert not any(client.has_what().values())
    assert not hasattr(model, "n_features_in_")


def test_verbose_counts_a_clusters_tasks(client, capsys):
    make(verbose=True).fit(da.from_array(X, (20_000, -1)))
    assert "level 0: score projections: 100%" in capsys.readouterr().err
