"""The executor's order, seeds, replay and failures, in this process and on a local Dask cluster."""

import asyncio
import gc
import itertools
import math
import os
import random
import signal
import sys
import threading
import time
from contextlib import closing
from types import SimpleNamespace

import cloudpickle
import psutil
import pytest
from distributed import KilledWorker

from cascadefit.calibration.execution import (
    ClusterSettings,
    Executor,
    InlineExecutor,
    OutOfTime,
    TooManyFailures,
    derive_seed,
    open_executor,
    worker,
)
from cascadefit.calibration.execution.pool import Call, InlinePool
from cascadefit.calibration.simulations.journal import Journal, count_simulations
from cascadefit.errors import CascadefitError, InputError

cloudpickle.register_pickle_by_value(sys.modules[__name__])


def noisy(parameters, seed):
    return {"y": parameters["x"] + random.Random(seed).random()}


def never(parameters, seed):
    raise AssertionError("This should have come from the journal.")


def sets(count=None):
    return ({"x": float(x)} for x in itertools.islice(itertools.count(), count))


def essence(outcomes):
    return [(o.index, o.parameters, o.seed, o.statistics, o.error) for o in outcomes]


def journalled(path, **options):
    return Executor(1, InlinePool(), journal=Journal(path), **options)


@pytest.fixture(scope="module")
def executor():
    with open_executor(1, workers=3, settings=ClusterSettings(time_limit_seconds=2)) as executor:
        yield executor


def test_seeds_are_fixed_for_ever_and_differ_by_run_label_and_index():
    assert derive_seed(1, "a", 0) == 400283852  # Journals in the field depend on this.
    seeds = {derive_seed(s, label, i) for s in (1, 2) for label in "ab" for i in range(500)}
    assert len(seeds) == 2000
    assert 0 <= min(seeds) < max(seeds) < 2**31


def test_given_seeds_are_used():
    outcomes = InlineExecutor(1).simulate("a", lambda p, seed: {"y": seed}, sets(2), seeds=[7, 9])
    assert [outcome.statistics["y"] for outcome in outcomes] == [7, 9]


@pytest.mark.parametrize(
    ("simulator", "expected"),
    [
        (lambda p, s: 1 / 0, "ZeroDivisionError: division by zero (test_executor.py, line"),
        (lambda p, s: sys.exit(3), "SystemExit: 3"),
        (lambda p, s: {"y": math.nan}, "'y' is nan"),
        (lambda p, s: {"y": math.inf}, "'y' is inf"),
        (lambda p, s: {"z": 1}, "no statistic 'y'. It returned: z."),
        (lambda p, s: {"y": [1, 2]}, "'y' is [1, 2], not a number"),
        (lambda p, s: [1.0], "returned a list"),
    ],
)
def test_a_failure_is_an_outcome_that_says_why(simulator, expected):
    executor = InlineExecutor(1)
    (outcome,) = executor.simulate("a", simulator, sets(1), required=["y"])
    assert outcome.statistics is None
    assert expected in outcome.error
    assert executor.failures == [("a", outcome)]


@pytest.mark.parametrize(("share", "stops"), [(1.0, True), (0.7, True), (0.4, False)])
def test_only_a_majority_of_failures_stops_the_series(share, stops):
    def simulator(parameters, seed):
        return {"y": math.nan if random.Random(seed).random() < share else 0}

    outcomes = InlineExecutor(1).simulate("a", simulator, sets(2000), required=["y"])
    if stops:
        with pytest.raises(TooManyFailures, match="'y' is nan") as stop:
            list(outcomes)
        assert stop.value.total < 200
    else:
        assert len(list(outcomes)) == 2000


def test_failures_that_stopped_a_series_are_tried_again(tmp_path):
    with pytest.raises(TooManyFailures):
        list(journalled(tmp_path / "j").simulate("a", never, sets(50)))
    assert not any(o.error for o in journalled(tmp_path / "j").simulate("a", noisy, sets(50)))


def test_the_journal_replays_even_after_the_time_limit(tmp_path):
    first = list(journalled(tmp_path / "j").simulate("a", noisy, sets(5)))
    replay = journalled(tmp_path / "j", max_seconds=0).simulate("a", never, sets())
    assert essence(itertools.islice(replay, 5)) == essence(first)
    with pytest.raises(OutOfTime):
        next(replay)


def test_dask_gives_the_inline_outcomes_although_they_finish_out_of_order(executor):
    def uneven(parameters, seed):
        time.sleep(0.2 if parameters["x"] % 100 == 0 else 0)
        print("A simulator may print.", flush=True)
        return noisy(parameters, seed)

    expected = essence(InlineExecutor(1).simulate("a", noisy, sets(300)))
    assert essence(executor.simulate("a", uneven, sets(300))) == expected


def test_global_generators_are_seeded_for_each_simulation(executor):
    outcomes = list(executor.simulate("a", lambda p, s: {"y": random.random()}, sets(12)))
    assert [o.statistics["y"] for o in outcomes] == [
        random.Random(o.seed).random() for o in outcomes
    ]


def test_reading_ahead_is_bounded_and_can_be_switched_off(executor):
    def slow_first(parameters, seed):
        time.sleep(1 if parameters["x"] == 0 else 0.06)
        return {}

    for ahead, least, most in ((True, 6, 100), (False, 1, 1)):
        source = sets()
        with closing(executor.simulate("a", slow_first, source, ahead=ahead)) as outcomes:
            next(outcomes)
        assert least <= next(source)["x"] <= most


def test_a_crash_or_a_hang_fails_one_simulation(executor):
    def simulator(parameters, seed):
        if parameters["x"] == 60:
            os.kill(os.getpid(), signal.SIGKILL)
        if parameters["x"] == 70:
            sum(itertools.repeat(0))  # Never releases the interpreter lock.
        return noisy(parameters, seed)

    outcomes = list(executor.simulate("a", simulator, sets(120)))
    errors = {o.index: o.error for o in outcomes if o.error}
    assert list(errors) == [60, 70]
    assert "crashed its process 3 times (signal 9" in errors[60]
    assert "time limit of 2 s" in errors[70]
    assert all(o.statistics == noisy(o.parameters, o.seed) for o in outcomes if not o.error)


def test_a_process_that_is_killed_once_costs_nothing(executor, tmp_path):
    marker = tmp_path / "killed"

    def simulator(parameters, seed):
        if parameters["x"] == 5 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return noisy(parameters, seed)

    expected = essence(InlineExecutor(1).simulate("a", noisy, sets(20)))
    assert essence(executor.simulate("a", simulator, sets(20))) == expected
    assert marker.exists()


@pytest.mark.parametrize(("losses", "fails"), [(2, False), (3, True)])
def test_a_task_that_dask_gives_up_on_is_sent_again(executor, tmp_path, monkeypatch, losses, fails):
    def unlucky(batch):
        if (attempt := len(list(tmp_path.iterdir()))) < losses:
            (tmp_path / str(attempt)).touch()
            raise KilledWorker("task", SimpleNamespace(address="a worker"), 3)
        return worker.Receipt([({"y": 1.0}, None, 0.1)])

    monkeypatch.setattr(worker, "simulate", unlucky)
    (outcome,) = executor.simulate("a", noisy, sets(1))
    assert ("worker died" in str(outcome.error)) is fails


def test_loading_comes_first_and_is_not_timed(executor):
    class Slow:
        def load(self):
            time.sleep(2.2)
            self.table = {"y": 1}

        def __call__(self, parameters, seed):
            return self.table

    assert [o.statistics for o in executor.simulate("a", Slow(), sets(1))] == [{"y": 1}]


def test_a_large_simulator_reaches_the_workers(executor):
    table = random.Random(1).randbytes(1_000_000)
    outcomes = executor.simulate("a", lambda p, s: {"y": table[int(p["x"])]}, sets(30))
    assert [outcome.statistics["y"] for outcome in outcomes] == list(table[:30])


def test_a_simulator_that_cannot_travel_is_explained(executor):
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent to workers"):
        list(executor.simulate("a", lambda p, s: {"y": lock.locked()}, sets(1)))

    class Stranded:
        def __reduce__(self):
            return __import__, ("a_module_that_workers_lack",)

    with pytest.raises(CascadefitError, match=r"could not load .*a_module_that_workers_lack"):
        list(executor.simulate("a", Stranded(), sets(1)))


def test_simulations_run_in_light_processes_and_every_socket_is_on_loopback(executor):
    def heavy_imports(parameters, seed):
        return {name: name in sys.modules for name in ("pyabc", "pandas", "distributed")}

    assert not any(next(executor.simulate("a", heavy_imports, sets(1))).statistics.values())
    listening = [c for c in psutil.Process().net_connections() if c.status == "LISTEN"]
    assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}


def test_usage_is_measured_and_a_replay_starts_no_cluster(tmp_path):
    def simulator(parameters, seed):
        ballast = b"x" * 80_000_000
        time.sleep(0.2)
        return {"y": len(ballast)}

    with open_executor(1, workers=2, journal=tmp_path / "j") as executor:
        first = essence(executor.simulate("a", simulator, sets(2), ahead=False))
        usage = executor.usage()
    assert (usage["workers"], usage["simulations_run"]) == (2, 2)
    assert 0 < usage["worker_utilisation"] <= 0.5  # One of the two was idle throughout.
    assert 80 < usage["peak_worker_memory_mb"] < 300
    with open_executor(1, journal=tmp_path / "j") as executor:
        assert essence(executor.simulate("a", never, sets(2))) == first
        assert executor.usage()["workers"] == 0


def test_time_ends_during_a_hang_and_what_finished_behind_it_is_kept(tmp_path, monkeypatch):
    def simulator(parameters, seed):
        time.sleep(1000 if parameters["x"] == 0 else 0)
        return {"y": 1}

    def clock():
        """Jump past the limit once the three quick simulations are recorded."""
        return time.monotonic() + 60 * (count_simulations(tmp_path / "j") == 3)

    monkeypatch.setattr(
        "cascadefit.calibration.execution.submission.time", SimpleNamespace(monotonic=clock)
    )
    before = set(psutil.Process().children())
    with open_executor(1, workers=2, journal=tmp_path / "j", max_seconds=60) as executor:  # noqa: SIM117
        with pytest.raises(OutOfTime):
            list(executor.simulate("a", simulator, sets(4)))
    assert count_simulations(tmp_path / "j") == 3
    assert set(psutil.Process().children()) <= before


def test_a_longer_time_limit_gives_an_overrun_another_chance(tmp_path):
    def errors(limit):
        settings = ClusterSettings(time_limit_seconds=limit)
        with open_executor(1, workers=1, journal=tmp_path / "j", settings=settings) as executor:
            (outcome,) = executor.simulate("a", lambda p, s: time.sleep(0.6) or {}, sets(1))
            return outcome.error is not None, executor.replayed

    assert [errors(0.1), errors(0.1), errors(None)] == [(True, 0), (True, 1), (False, 0)]


def test_a_stream_that_is_closed_during_a_fetch_leaves_the_client_working():
    with open_executor(1, workers=1) as executor:
        client, stream = executor._pool.client, executor._pool.stream(noisy)
        gate = client._gather_semaphore = asyncio.Semaphore(0)  # Holds Dask's shared fetch.
        stream.submit([Call(0, {"x": 0.0}, 1)])
        deadline = time.monotonic() + 60
        while not client._gather_future:
            assert time.monotonic() < deadline
            time.sleep(0.01)
        stream.close()
        time.sleep(0.1)
        client.loop.add_callback(gate.release)
        assert [o.error for o in executor.simulate("a", noisy, sets(3))] == [None] * 3


@pytest.mark.parametrize(("error", "shown"), [(TimeoutError, False), (ValueError, True)])
def test_a_timer_that_dask_leaves_behind_prints_nothing(caplog, error, shown):
    async def failed_future():
        future = asyncio.get_running_loop().create_future()
        future.set_exception(error("left behind"))
        return [future]

    with open_executor(1, workers=1) as executor:
        left = executor._pool.client.sync(failed_future)
    left.clear()
    gc.collect()
    assert ("left behind" in caplog.text) == shown
