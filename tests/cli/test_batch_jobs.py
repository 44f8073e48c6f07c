"""Commands that a scheduler stops and starts again."""

import json
import os
import signal
import sys
from pathlib import Path

import pytest

import pbbjax
from pbbjax.cli import commands, main, outputs
from pbbjax.search import cross_checks, loop
from pbbjax.solve.report import Reporter

POSIX = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
ENDLESS = "kinked --rtol 1e-7 --time-limit 60 --save f.npz --json f.json"


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("points.csv").write_text("x0,x1\n1,1\n")


def signal_at(monkeypatch, owner, name, number=signal.SIGTERM, swallowed=()):
    real = getattr(owner, name)

    def signalling(*arguments, **options):
        assert callable(signal.getsignal(number))
        try:
            signal.raise_signal(number)
        except swallowed:
            print("swallowed")
        return real(*arguments, **options)

    monkeypatch.setattr(owner, name, signalling)


def status():
    return json.loads(Path("f.json").read_text())["status"]


@POSIX
@pytest.mark.parametrize("command", [f"run {ENDLESS}", f"certify {ENDLESS} points.csv"])
@pytest.mark.parametrize("name", ["SIGTERM", "SIGUSR2"])
def test_a_signal_that_is_repeated_still_writes_the_outputs(monkeypatch, command, name):
    number = getattr(signal, name)
    for owner, method in ((loop, "_recorded"), (Reporter, "result"), (outputs, "write")):
        signal_at(monkeypatch, owner, method, number)
    assert main(command.split()) == 128 + number
    assert pbbjax.load("f.npz").status == status() == "stopped"
    assert signal.getsignal(number) == signal.SIG_DFL


@pytest.mark.parametrize("place", [(cross_checks, "check_cover"), (outputs, "write_text")])
def test_a_signal_after_the_search_lets_the_command_finish(monkeypatch, place):
    signal_at(monkeypatch, *place)
    assert main(["run", "kinked", "--json", "f.json"]) == 0 and status() == "converged"


def test_a_signal_before_the_search_is_named(monkeypatch, capsys):
    signal_at(monkeypatch, commands, "_problem")
    assert main(f"run {ENDLESS}".split()) == 143
    assert "stopped by SIGTERM" in capsys.readouterr().err


def test_a_signal_whose_exception_is_swallowed_still_stops(monkeypatch):
    signal_at(monkeypatch, loop, "_recorded", swallowed=KeyboardInterrupt)
    assert main(f"run {ENDLESS}".split()) == 143 and status() == "stopped"


def test_bench_writes_its_summary_and_goes_on(monkeypatch, capsys):
    Path("s.toml").write_text('problems = ["kinked"]\nseeds = [0, 1]\ntolerances = 0.1')
    real = pbbjax.solve.run

    def run(problem, **options):
        if options["seed"] == 1:
            signal_at(patch, loop, "_recorded")
        return real(problem, **options)

    with monkeypatch.context() as patch:
        patch.setattr(pbbjax.solve, "run", run)
        assert main(["bench", "s.toml"]) == 143
    assert "converged" in Path("s-results/summary.md").read_text()
    assert main(["bench", "s.toml"]) == 0
    assert "1 of 2 runs are already" in capsys.readouterr().out


@pytest.mark.parametrize("option", ["--checkpoint", "--save"])
def test_one_command_starts_a_run_or_goes_on_with_it(option):
    command = f"run kinked --rtol 1e-3 {option} a.npz --resume ./a.npz --max-iterations"
    assert main([*command.split(), "1"]) == 5
    first = pbbjax.load("a.npz").history[0].seconds
    assert main([*command.split(), "99"]) == 0
    assert pbbjax.load("a.npz").history[0].seconds == first
    assert sorted(os.listdir()) == ["a.npz", "points.csv"]


def test_an_output_that_a_spreadsheet_holds_open_goes_beside_it(monkeypatch, capsys):
    real = os.replace

    def replace(draft, path):
        if Path(path).name == "f.csv":
            raise PermissionError(13, "Access is denied")
        real(draft, path)

    monkeypatch.setattr(os, "replace", replace)
    assert main(["run", "kinked", "--csv", "f.csv"]) == 1
    assert "Close the program" in (shown := capsys.readouterr().err) and "f.1.csv" in shown
    assert Path("f.1.csv").read_text().startswith("x0,x1")
