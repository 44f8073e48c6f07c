"""The arrays do not depend on who does the parts of a run, nor on what happens to those."""

import contextlib
import enum
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from families import FAMILIES, PARABOLAS
from fuzzing.forcing import nodes_alone, rounds_at_once
from sklearn.ensemble import RandomForestRegressor

import pbbjax
from pbbjax.batching import cores, crew, pool, remote
from pbbjax.relaxation.relaxed import Relaxation
from pbbjax.search import boxes, strategy
from pbbjax.search.auto import rehearsals, rounds

WAVY = FAMILIES["two objectives"].problem(FAMILIES["two objectives"].draw(1))
LINUX = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


def in_parts(**options):
    with rounds_at_once():
        return pbbjax.run(WAVY, rtol=1e-3, **{"workers": 1} | options)


@cache
def alone():
    return in_parts()


def assert_same(first, second):
    for name in ("X", "F", "gap", "boxes", "front_bounds", "status"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))
    assert first.stats[:3] == second.stats[:3]


class Counter:
    calls = 0

    def submit(self, *arguments):
        self.calls += 1
        return super().submit(*arguments)


class Counting(Counter, ThreadPoolExecutor):
    pass


class CountingProcesses(Counter, ProcessPoolExecutor):
    pass


def children():
    found = set()
    for task in Path("/proc/self/task").iterdir():
        with contextlib.suppress(OSError):  # a thread may end meanwhile
            found.update((task / "children").read_text().split())
    return found


def test_an_executor_gives_the_same_arrays_and_counts():
    with Counting(2) as executor:
        shared = in_parts(workers=executor)
    assert executor.calls >= 8 and shared.success
    assert_same(shared, alone())
    calls = [result.stats.methods["intervals"]["calls"] for result in (shared, alone())]
    assert calls[0] == calls[1]


def test_nodes_are_shared_and_resumed_exactly(tmp_path):
    with nodes_alone(), Counting(2) as executor:
        whole = in_parts(max_iterations=7)
        in_parts(max_iterations=5, workers=executor, checkpoint=tmp_path / "half.npz")
        assert executor.calls
        assert_same(in_parts(max_iterations=7, resume=tmp_path / "half.npz"), whole)


@pytest.mark.parametrize("folding", [False, True])
def test_a_resume_is_exact_among_many_blocks_and_on_a_large_front(folding, monkeypatch):
    monkeypatch.setattr(boxes, "_MAX_BLOCKS", 2)
    monkeypatch.setattr(boxes, "_LARGE_BLOCK", 1)
    monkeypatch.setattr(strategy, "LARGE_FRONT", 1)
    options = {"rtol": 3e-3, "method": pbbjax.Auto(descent=False)}  # so the range keeps changing
    with rounds_at_once(folding):
        whole, resumed = pbbjax.run(WAVY, **options), None
        for limit in range(1, whole.stats.iterations + 1):
            resumed = pbbjax.run(WAVY, max_iterations=limit, resume=resumed, **options)
    assert whole.success and whole.stats.iterations > 2
    assert_same(resumed, whole)


@LINUX
def test_a_process_that_is_killed_is_replaced_and_none_is_left(monkeypatch):
    before, seen = children(), set()
    monkeypatch.setattr(rehearsals, "STARTING", np.inf)  # so that the driver waits for it

    def kill_the_first(_):
        if (new := children() - before) and not seen:
            os.kill(int(*new), signal.SIGKILL)
        seen.update(new)

    assert_same(in_parts(workers=2, callback=kill_the_first), alone())
    assert len(seen) == 2 and children() == before


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_a_dask_worker_may_die_in_mid_run(tmp_path):
    from distributed import Client, LocalCluster

    def die_in_the_third_part():
        from pbbjax.batching import remote

        applied, calls = remote.applied, []

        def counted(*arguments):
            calls.append(1)
            if len(calls) == 3:
                (tmp_path / "died").touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return applied(*arguments)

        remote.applied = counted

    settings = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    settings["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **settings) as c, Client(c) as client:
        with pytest.raises(TypeError, match="get_executor"):
            in_parts(workers=client)
        client.run(die_in_the_third_part)
        assert_same(in_parts(workers=client.get_executor()), alone())
    assert (tmp_path / "died").exists()


@pytest.mark.parametrize("fault", ["closed", "raises", "other version"])
def test_workers_that_fail_cost_a_warning(fault, monkeypatch):
    expected, versions = alone(), rounds.recipes.cache.versions()
    if fault == "raises":
        monkeypatch.setattr(remote, "perform", lambda *_: 1 / 0)
    if fault == "other version":
        own = lambda: versions + "?" * (threading.current_thread() is not threading.main_thread())  # noqa: E731
        monkeypatch.setattr(rounds.recipes.cache, "versions", own)
    with Counting(1) as executor:
        if fault == "closed":
            executor.shutdown()
        with pytest.warns(UserWarning, match="A worker failed") as caught:
            assert_same(in_parts(workers=executor), expected)
    assert len(caught) == 1


def test_a_worker_whose_columns_mean_something_else_gets_no_nodes(monkeypatch):
    monkeypatch.setattr(Relaxation, "digest", property(lambda _: threading.current_thread().name))
    with nodes_alone(), Counting(1) as executor, pytest.warns(match="another formulation"):
        assert in_parts(max_iterations=5, workers=executor).certified


def test_names_of_the_users_own_class_travel():
    Name = enum.StrEnum("Name", "near far length")
    problem = pbbjax.Problem(
        lambda v: {Name.near: v["length"] ** 2, Name.far: (v["length"] - 2) ** 2},
        variables={Name.length: pbbjax.Real(-5, 5)},
    )
    with rounds_at_once(), Counting(1) as executor:
        assert pbbjax.run(problem, rtol=1e-4, workers=executor).success and executor.calls


class Silent(Executor):
    """Answers the first call, and no other."""

    def __init__(self, then=bool):
        self.futures, self._then = [], then

    def submit(self, function, *arguments):
        self.futures.append(future := Future())
        if len(self.futures) == 1:
            future.set_result(function(*arguments))
        elif len(self.futures) == 2:
            self._then()
        return future


def test_a_fitted_model_travels_to_another_process():
    random = np.random.default_rng(0)
    X = random.random((200, 3))
    forest = RandomForestRegressor(10, random_state=0).fit(X, np.sin(5 * X).sum(axis=1))
    problem = pbbjax.Problem(lambda x: [x.sum(), forest.predict([x])[0]], [0] * 3, [1] * 3)
    with rounds_at_once(), CountingProcesses(1, multiprocessing.get_context("spawn")) as executor:
        assert_same(*(pbbjax.run(problem, rtol=1e-3, workers=w) for w in (executor, 1)))
    assert executor.calls >= 4


def test_a_round_that_never_ends_leaves_the_last_whole_state():
    def interrupt():
        raise KeyboardInterrupt

    alone()
    for status, executor, limit in (
        ("time_limit", Silent(), 0.5),
        ("stopped", Silent(interrupt), None),
    ):
        cut = in_parts(workers=executor, time_limit=limit)
        assert cut.status == status and cut.certified
        assert all(future.done() for future in executor.futures[2:])
        assert_same(in_parts(resume=cut), alone())


def test_only_a_long_run_starts_processes_unasked(monkeypatch):
    pools = []

    class Threads(Counting):
        def __init__(self, size, environment):
            super().__init__(size)
            pools.append(self)

    monkeypatch.setattr(crew, "Pool", Threads)
    monkeypatch.setattr(crew.Crew, "unasked", staticmethod(lambda: 1))
    assert pbbjax.run(WAVY, rtol=1e-3).success and not pools
    pbbjax.run(PARABOLAS, rtol=1e-6, max_iterations=2)  # a million points take long
    assert pools.pop().calls
    monkeypatch.setattr(rehearsals, "STARTING", 0)
    monkeypatch.setattr(rehearsals, "_NEARLY_CLOSED", 0)
    assert_same(in_parts(workers=None), alone())
    assert len(pools) == 1 and pools[0].calls
    with crew._machine:  # as while another run has the cores
        in_parts(workers=None, max_iterations=3)
    assert len(pools) == 1


@pytest.mark.parametrize("method", ["bb", "pbb-nsga2"])
def test_the_papers_methods_share_their_boxes(method):
    options = {"method": method, "max_iterations": 9, "xtol": 1e-9}
    problem = pbbjax.Problem(lambda x: (x[0] + x[1], -x[0] - x[1]), [0, 0], 1)
    options["max_iterations"] += 4 * (method == "bb")
    with Counting(2) as executor:
        shared = pbbjax.run(problem, workers=executor, **options)
    assert executor.calls
    assert_same(shared, pbbjax.run(problem, **options))


def test_a_black_box_is_called_in_the_workers():
    def simulation(x):
        a = float(str(x[0]))
        return {"near": a**2, "far": (a - 2) ** 2, "process": os.getpid()}

    options = {"minimize": ["near", "far"], "method": pbbjax.NSGA2(population=8, generations=2)}
    here = pbbjax.run(simulation, [0], [2], **options)
    shared = pbbjax.run(simulation, [0], [2], workers=2, **options)
    np.testing.assert_array_equal(shared.X, here.X)
    assert set(here.outputs["process"]) == {os.getpid()}
    with pool.Pool(1) as executor:
        elsewhere = pbbjax.run(simulation, [0], [2], workers=executor, **options)
        on_ctrl_c = [sys.executable, "-Sc", "import signal; print(signal.getsignal(signal.SIGINT))"]
        inherited = executor.submit(subprocess.check_output, on_ctrl_c).result()
    assert inherited == subprocess.check_output(on_ctrl_c)
    assert os.getpid() not in elsewhere.outputs["process"]

    with Counting(1) as executor, pytest.raises(KeyError):  # and no worker is blamed
        pbbjax.run(
            lambda x: simulation(x if x < 1.7 else {}), [0], [2], workers=executor, **options
        )

    lock = threading.Lock()
    with pytest.raises(ValueError, match="cannot be sent to the workers"):
        pbbjax.run(lambda x: simulation(x + lock.locked()), [0], [2], workers=2, **options)


@pytest.mark.parametrize("workers", [0, -1, 2.5, True, "all", ThreadPoolExecutor])
def test_bad_workers(workers):
    with pytest.raises((TypeError, ValueError), match="workers must be a number of processes"):
        pbbjax.run(PARABOLAS, workers=workers)


def test_a_quota_limits_the_cores(tmp_path, monkeypatch):
    monkeypatch.setattr(cores, "_GROUP", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for quota, count in (("250000 100000", 3), ("max 100000", 64)):
        (tmp_path / "cpu.max").write_text(quota + "\n")
        cores._quota.cache_clear()
        assert cores.count() == count
