"""Runs in threads, in other processes and on a cluster, also when a worker dies."""

import csv
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pytest

import pbbjax
from pbbjax import Study, solve
from pbbjax.batching.pool import Pool
from pbbjax.study import summary

KINKED = pbbjax.problems.get("kinked")
POSIX = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
# The functions are those of `kinked`, so that its kernels serve. A worker first does ACTION.
PROBLEM = """import os, pathlib, time, pbbjax
mark = pathlib.Path(__file__).with_name("mark")
if os.getpid() != PARENT:
    ACTION
problem = pbbjax.problems.get("kinked").replace(name="mine")
"""
DIE_ONCE = "mark.exists() or (mark.touch(), os.kill(os.getpid(), 9))"
pytestmark = pytest.mark.usefixtures("no_pictures")


def problem_file(folder, action, parent=None):
    text = PROBLEM.replace("ACTION", action).replace("PARENT", parent or str(os.getpid()))
    (folder / "mine.py").write_text(text)
    return folder / "mine.py"


def stored(folder):
    with open(folder / "runs.csv", newline="") as file:
        return [(row["run"], row["status"]) for row in csv.DictReader(file)]


def assert_as_if_serial(problems, executor, folder):
    study = Study(problems, seeds=[0, 1], tolerances=0.1)
    expected, rows = study.run(folder / "serial"), study.run(folder / "shared", executor)
    untimed = dict.fromkeys(["compile_seconds", "run_seconds"])
    assert [row | untimed for row in rows] == [row | untimed for row in expected]
    assert stored(folder / "shared") == [(row["run"], "converged") for row in expected]


class Reversing(Executor):
    """Waits for `count` calls. The first then ends only once the second's row is in `folder`."""

    def __init__(self, count, folder=None):
        self.count, self.folder, self.calls = count, folder, []

    def submit(self, call):
        self.calls.append((Future(), call))
        if len(self.calls) == self.count:
            threading.Thread(target=self.work, daemon=True).start()
        return self.calls[-1][0]

    def work(self):
        for done, (future, call) in enumerate(reversed(self.calls)):
            while done and len(stored(self.folder)) < done:
                time.sleep(0.01)
            future.set_result(call())


def test_threads_take_a_problem_that_cannot_be_pickled(tmp_path):
    lock = threading.Lock()
    problem = KINKED.replace(objectives=lambda x: lock and KINKED.objectives(x))
    with ThreadPoolExecutor(2) as threads:
        assert_as_if_serial([problem], threads, tmp_path)
    with pytest.raises(ValueError, match="'kinked' cannot be sent to another process"):
        Study(["tanaka", problem]).run(tmp_path / "refused", executor := Reversing(2))
    assert executor.calls == []


def test_ctrl_c_stops_a_run_in_a_thread(tmp_path, monkeypatch):
    real, started, statuses = solve.run, threading.Event(), []

    def run(problem, **keywords):
        if keywords.get("xtol"):
            started.set()
        statuses.append((result := real(problem, **keywords)).status)
        return result

    def interrupt(row):
        started.wait()
        raise KeyboardInterrupt

    monkeypatch.setattr(solve, "run", run)
    monkeypatch.setattr(summary, "outcome", interrupt)
    with ThreadPoolExecutor(1) as threads, pytest.raises(KeyboardInterrupt):
        Study("kinked", tolerances=[0.1, {"xtol": 1e-9}, 0.2], time_limit=60).run(tmp_path, threads)
    assert statuses == ["converged", "stopped"]
    assert [status for _, status in stored(tmp_path)] == ["converged"]


def test_rows_keep_the_plans_order(tmp_path):
    assert_as_if_serial([KINKED], Reversing(2, tmp_path / "shared"), tmp_path)


@POSIX
def test_a_broken_process_pool_loses_no_row(tmp_path, caplog):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_as_if_serial(["kinked", problem_file(tmp_path, DIE_ONCE)], pool, tmp_path)
    assert "lost 2 of its runs" in caplog.text


@POSIX
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_pool_does_not_deadlock_or_keep_the_folder(tmp_path):
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        assert_as_if_serial([KINKED], pool, tmp_path)
        assert len(Study(KINKED, tolerances=0.1).run(tmp_path / "shared", pool)) == 1


@POSIX
def test_a_dask_cluster_takes_closures_and_survives_a_death_and_a_lost_result(tmp_path, caplog):
    from distributed import Client, LocalCluster

    parent = os.getpid()

    def garble_outcomes():
        """They then unpickle in the worker, but not here."""
        from pbbjax.study.attempt import Outcome

        Outcome.__reduce__ = lambda _: (eval, (f"1 / (__import__('os').getpid() - {parent})",))

    scale = 1
    closure = KINKED.replace(objectives=lambda x: KINKED.objectives(x * scale))
    settings = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    settings["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **settings) as c, Client(c) as client:
        with pytest.raises(TypeError, match="get_executor"):
            Study("kinked").run(tmp_path, client)
        problems = [closure, problem_file(tmp_path, DIE_ONCE)]
        assert_as_if_serial(problems, client.get_executor(), tmp_path)
        assert (tmp_path / "mark").exists()
        assert "executor lost" not in caplog.text

        client.run(garble_outcomes)
        (row,) = Study([KINKED], tolerances=0.1).run(tmp_path / "garbled", client.get_executor())
    assert row["status"] == "converged" and "lost 1 of its runs" in caplog.text


def test_a_run_that_kills_every_process_fails_alone_and_is_tried_again(tmp_path):
    study = Study([problem_file(tmp_path, "os._exit(3)"), "kinked"], tolerances=0.1)
    with Pool(1) as pool:
        dead, alive = study.run(tmp_path, pool)
    assert "died 2 times, last with exit code 3" in dead["message"]
    assert (dead["status"], alive["status"]) == ("error", "converged")
    again = study.run(tmp_path)
    assert (again[0]["status"], again[1]) == ("converged", alive)


def test_a_worker_that_gets_another_problem_says_so(tmp_path):
    path = problem_file(tmp_path, "pass")
    study = Study(path)
    path.write_text(path.read_text().replace('name="mine"', "upper=[1, 2]"))
    (row,) = study.run(tmp_path, Reversing(1))
    assert (row["status"], "got another problem" in row["message"]) == ("error", True)


def test_a_worker_that_lacks_the_file_gets_the_problem_pickled(tmp_path):
    path = problem_file(tmp_path, "pass")
    study = Study(path, tolerances=0.1)
    path.unlink()
    assert study.run(tmp_path, Reversing(1))[0]["status"] == "converged"


def test_what_is_no_running_executor_is_refused(tmp_path):
    with ThreadPoolExecutor(1) as closed:
        pass
    for given, words in ((4, "must be a"), (ThreadPoolExecutor, "must be a"), (closed, "no work")):
        with pytest.raises((TypeError, ValueError), match=words):
            Study("kinked").run(tmp_path, given)


@POSIX
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_bench_and_its_busy_worker_and_keeps_the_finished_row(tmp_path, number):
    hang = "mark.write_text(str(os.getpid())); time.sleep(1000)"
    problem_file(tmp_path, hang, parent="os.getpgrp()")
    (tmp_path / "s.toml").write_text('problems = ["kinked", "mine.py"]\ntolerances = 0.1')
    # A background job inherits an ignored SIGINT, so the handler is set as a terminal would.
    start = (
        "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "runpy.run_module('pbbjax', run_name='__main__')"
    )
    with subprocess.Popen(
        [sys.executable, "-c", start, "bench", "s.toml", "--jobs", "1"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(Path(pbbjax.__file__).parents[1])},
        process_group=0,
    ) as process:
        try:
            mark = tmp_path / "mark"
            while not (mark.exists() and mark.read_text()) and process.poll() is None:
                time.sleep(0.01)
            os.killpg(process.pid, number)
            assert process.wait(100) == 128 + number
        finally:
            process.kill()
    assert [status for _, status in stored(tmp_path / "s-results")] == ["converged"]
    assert "converged" in (tmp_path / "s-results" / "summary.md").read_text()
    with pytest.raises(ProcessLookupError):
        os.kill(int(mark.read_text()), 0)
