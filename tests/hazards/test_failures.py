"""Fits on a real cluster while workers die or join, or the user interrupts."""

import os
import signal
import threading
import time
import uuid
from contextlib import contextmanager
from functools import partial
from operator import add, attrgetter

import brute_force
import dask.array as da
import numpy as np
import pytest
from distributed import Client, SchedulerPlugin, WorkerPlugin

from ntarp_dask import BisectingNTARP
from ntarp_dask.data import Layout
from ntarp_dask.passes import Rows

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


@contextmanager
def once_scoring(client, action):
    """Act from another thread, as soon as the scheduler has seen projections being scored."""
    topic = f"scoring-{uuid.uuid4()}"  # a shared scheduler keeps the events of earlier tests

    class Announce(SchedulerPlugin):
        def transition(self, key, start, finish, *args, **kwargs):
            if finish == "processing" and "score-projections" in str(key):
                self.scheduler.log_event(topic, str(key))

        def start(self, scheduler):
            self.scheduler = scheduler

    client.register_plugin(Announce(), name=topic)
    done = threading.Event()

    def watch():
        wait_for(lambda: client.get_events(topic))
        action()
        done.set()

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield done
    finally:
        client.unregister_scheduler_plugin(topic)


@pytest.mark.parametrize("in_memory", [False, True], ids=["dask", "numpy"])
def test_a_worker_killed_mid_fit_changes_nothing(client, in_memory):
    expected = make().fit(X)
    data = X if in_memory else da.from_array(X, (20_000, -1)).map_blocks(slowly, 0.02, dtype=float)
    address, victim = min(client.run(os.getpid).items())
    with once_scoring(client, lambda: os.kill(victim, signal.SIGKILL)) as killed:
        model = make().fit(data)
    assert killed.is_set()
    assert np.array_equal(model.labels_, expected.labels_)
    wait_for(lambda: len(client.nthreads().keys() - {address}) == 2)  # later tests need both
    assert [n.withinss for n in model.tree_.splits] == pytest.approx(
        [n.withinss for n in expected.tree_.splits], abs=1e-12
    )


def test_a_worker_added_mid_fit_changes_nothing(start_cluster):
    expected = make().fit(X).labels_
    data = da.from_array(X, (20_000, -1)).map_blocks(slowly, 0.2, dtype=float)
    with start_cluster(1) as cluster, Client(cluster) as client:
        with once_scoring(client, lambda: cluster.scale(2)):
            model = make().fit(data)
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(executed) == 2
    assert min(executed.values()) > 0
    assert np.array_equal(model.predict(X), expected)


@pytest.fixture
def deadline():
    """Fail a test that would otherwise wait for a worker for ever."""
    previous = signal.signal(signal.SIGALRM, lambda *_: pytest.fail("No result in two minutes."))
    signal.alarm(120)
    yield
    signal.alarm(0)
    signal.signal(signal.SIGALRM, previous)


@pytest.mark.usefixtures("deadline")
def test_an_adaptive_cluster_with_no_worker_yet(start_cluster):
    data = X[:40_000]  # 5 MB: too much to go inside the graph
    expected = make().fit(data).labels_
    with start_cluster(0) as cluster, Client(cluster, timeout=5):
        cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=50)
        assert np.array_equal(make().fit(data).labels_, expected)


@pytest.mark.usefixtures("deadline")
def test_an_adaptive_clusters_first_worker_is_checked(start_cluster):
    class OtherVersion(WorkerPlugin):
        def setup(self, worker):
            import sys
            import types

            sys.modules["ntarp_dask"] = types.SimpleNamespace(__version__="0.0.1")

    with start_cluster(0) as cluster, Client(cluster, timeout=5) as client:
        client.register_plugin(OtherVersion())
        cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=50)
        with pytest.raises(RuntimeError, match=r"has ntarp-dask 0\.0\.1"):
            make().fit(X[:40_000])


@pytest.mark.usefixtures("deadline")
def test_a_worker_killed_just_before_data_is_sent(start_cluster, monkeypatch):
    with start_cluster(1) as cluster, Client(cluster) as client:
        victims, scatter = list(client.run(os.getpid).values()), client.scatter

        def killing(*arguments, **options):
            if victims:
                # Stopped first, so that the scheduler cannot know in time.
                os.kill(victims[0], signal.SIGSTOP)
                threading.Timer(0.5, os.kill, (victims.pop(), signal.SIGKILL)).start()
            return scatter(*arguments, **options)

        monkeypatch.setattr(client, "scatter", killing)
        with Rows(X, Layout.of(X)) as rows:
            assert rows.reduce_one(attrgetter("size"), add, name="size") == len(X)
        assert not victims


@pytest.fixture
def usual_interrupt():
    """Importing dask-jobqueue, as another test does, makes Ctrl-C exit instead."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.mark.usefixtures("usual_interrupt")
@pytest.mark.parametrize("verbose", [False, True])
def test_an_interrupt_leaves_nothing_on_the_cluster(client, verbose):
    model = make(n_projections=3000, verbose=verbose)
    interrupt = partial(signal.pthread_kill, threading.main_thread().ident, signal.SIGINT)
    # The traceback stays alive here, as it does in a notebook.
    with once_scoring(client, interrupt), pytest.raises(KeyboardInterrupt) as _traceback:
        model.fit(X)
    wait_for(lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
    assert not any(client.has_what().values())
    assert not hasattr(model, "n_features_in_")


def test_verbose_counts_a_clusters_tasks(client, capsys):
    make(verbose=True).fit(da.from_array(X, (20_000, -1)))
    assert "level 0: score projections: 100%" in capsys.readouterr().err
