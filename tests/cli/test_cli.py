"""The command line, called in this process wherever a real one is not the point."""

import csv
import io
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import pbbjax
from pbbjax.cli import main

# The functions are those of the shipped `kinked`, so that its kernels serve here too.
KINKED = """import pbbjax
print("loading")
shipped = pbbjax.problems.get("kinked")
problem = pbbjax.Problem(shipped.objectives, [0, 0], [2, 2], objective_names=["=coût", "b"])
"""


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def strict_json(text):
    return json.loads(text, parse_constant=lambda token: pytest.fail(f"JSON holds {token}"))


def test_run_writes_outputs_that_agree(capsys):
    files = "--plot f.PNG --save f.npz --csv f.csv --json f.json --checkpoint c.npz"
    assert main(f"run Kinked --rtol 0.02,0.05 --seed 3 {files}".split()) == 0
    assert "kinked: converged" in capsys.readouterr().out
    expected = pbbjax.run(pbbjax.problems.get("kinked"), rtol=[0.02, 0.05], seed=3)
    content = strict_json(Path("f.json").read_text())
    table = np.loadtxt("f.csv", delimiter=",", skiprows=1)
    for F in (pbbjax.load("f.npz").F, pbbjax.load("c.npz").F, content["F"], table[:, 2:]):
        np.testing.assert_array_equal(F, expected.F)
    assert content["gap"] == expected.gap.tolist()
    assert content["stats"]["boxes"] == expected.stats.boxes
    assert Path("f.PNG").read_bytes().startswith(b"\x89PNG")


def test_limits_have_their_own_exit_codes_and_resume_goes_on():
    tight = "run kinked --rtol 1e-3 -q"
    assert main(f"{tight} --time-limit 0".split()) == 4
    assert main(f"{tight} --max-boxes 1".split()) == 6
    assert main(f"{tight} --max-iterations 1 --save f.npz".split()) == 5
    first = pbbjax.load("f.npz").history[0].seconds
    assert main(f"{tight} --resume f.npz --save f.npz".split()) == 0
    assert pbbjax.load("f.npz").history[0].seconds == first


def test_json_on_standard_output_is_strict_and_alone(capsys):
    Path("mine.py").write_text(KINKED, encoding="utf-8")
    assert main(["run", "mine.py", "--max-iterations", "0", "--method", "moead", "--json"]) == 5
    shown = capsys.readouterr()
    content = strict_json(shown.out)
    assert (content["name"], content["gap"], content["certified"]) == ("mine", [None] * 2, False)
    assert "loading" in shown.err


def test_an_ascii_console_gets_utf_8_data_and_escaped_text(monkeypatch):
    Path("mine.py").write_text(KINKED + "print('é')", encoding="utf-8")
    for options, expected in ((["--csv"], "coût".encode()), ([], b"\\xe9")):
        console = io.TextIOWrapper(io.BytesIO(), "ascii", "surrogateescape")
        monkeypatch.setattr(sys, "stdout", console)
        assert main(["run", "mine.py", *options]) == 0
        assert expected in console.buffer.getvalue()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_problem_file_saved_on_windows(encoding):
    Path("MINE.PY").write_bytes(KINKED.replace("\n", "\r\n").encode(encoding))
    assert main(["run", "MINE.PY", "--csv", "f.csv"]) == 0
    header = next(csv.reader(Path("f.csv").read_text("utf-8-sig").splitlines()))
    assert header[2] == "'=coût"


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("", "required"),
        ("run tanka", "Did you mean 'tanaka'? `pbbjax problems`"),
        ("run missing.py", "missing.py cannot be read"),
        ("run kinked -n 3", "size is fixed"),
        ("run zdt1 -n 1", "from 2 to"),
        ("run kinked --rtl 1", "unrecognized"),
        ("run kinked --rtol tight", "not a number"),
        ("run kinked --rtol 0,01", "ambiguous"),
        ("run kinked --rtol 1,2,3", "3 entries for 2 objectives"),
        ("run kinked --seed 1.5", "whole number"),
        ("run kinked --method nsga", "Did you mean 'nsga2'"),
        ("run kinked --resume gone.npz", "not a file"),
        ("run kinked --save a.npz --plot f.docx", "no picture format"),
        ("run kinked --save a.npz --csv nowhere/f.csv", "cannot be written"),
        ("run kinked --save a.npz --json .", "not a file"),
        ("run kinked --save a.npz --csv a.npz", "both use"),
        ("run mine.py --csv mine.py", "both use"),
        ("run kinked --csv --json", "both use standard output"),
        ("problems nothing", "No problem"),
        ("bench s.toml --jobs 0", "not 1 or more"),
        ("bench missing.toml", "cannot be read"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(command, words, capsys):
    assert main(command.split()) == 2
    shown = capsys.readouterr()
    assert words in shown.err
    assert (shown.out, shown.err.count("\n"), os.listdir()) == ("", 1, [])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("problem = (", "line 2: SyntaxError"),
        ("import no_such_module", "line 2: ModuleNotFoundError"),
        ("raise SystemExit(0)", "line 2: the file calls sys.exit"),
        ("problem = pbbjax.Problem(lambda x: x, [1], [0])", "line 2: lower[0] = 1 is above"),
        ("problem = pbbjax.Problem(lambda x: y, [0], [1])", "line 2: NameError"),
        ("problem = pbbjax.Problem(lambda x: hash(x[0]), [0], [1])", "line 2. Compute"),
        ("problem = pbbjax.Problem(lambda x: None, [0], [1])", "returned None"),
        ("problem = 3", "`problem` as int"),
        ("", "defines no `problem`"),
        ("name = 'coût'", "line 2: the byte 0xFB is not UTF-8"),
    ],
)
def test_an_error_in_the_users_file_names_the_place(line, words, capsys):
    Path("mine.py").write_text(f"import pbbjax\n{line}\n", encoding="latin-1")
    assert main(["run", "mine.py"]) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert "mine.py" in message
    assert words in message


def test_an_output_that_fails_late_does_not_cost_the_others(monkeypatch, capsys):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(pbbjax.Result, "save", full_disk)
    assert main(["run", "kinked", "--save", "f.npz", "--json", "f.json"]) == 1
    assert "No space left" in capsys.readouterr().err
    assert strict_json(Path("f.json").read_text())["status"] == "converged"


def test_problems_and_version(capsys):
    assert main(["problems"]) == 0
    listed = [line.split()[0] for line in capsys.readouterr().out.splitlines()[1:]]
    assert listed == pbbjax.problems.names()
    assert main(["problems", "zdt1"]) == main(["--version"]) == 0
    shown = capsys.readouterr().out
    assert "-n 30" in shown
    assert shown.endswith(f"pbbjax {pbbjax.__version__}\n")


def test_bench_reports_a_failed_run_in_its_exit_code(capsys):
    Path("s.toml").write_text('problems = ["kinked"]\ntolerances = [[1, 2, 3], 0.1]\n')
    assert main(["bench", "s.toml", "--dry-run"]) == 0
    assert os.listdir() == ["s.toml"]
    assert main(["bench", "s.toml"]) == 1
    assert "1 of 2 runs failed" in capsys.readouterr().err
    assert "converged" in Path("s-results/summary.md").read_text()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_in_a_real_process_without_a_display_still_writes_the_outputs():
    command = "run kinked --xtol 1e-9 --time-limit 60 --checkpoint c.npz --plot f.svg --json"
    environment = {key: value for key, value in os.environ.items() if "DISPLAY" not in key}
    environment |= {"MPLBACKEND": "tkagg", "PYTHONPATH": str(Path(pbbjax.__file__).parents[1])}
    # A background job inherits an ignored SIGINT, so the handler is set as a terminal would.
    start = (
        "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "runpy.run_module('pbbjax', run_name='__main__')"
    )
    with subprocess.Popen(
        [sys.executable, "-c", start, *command.split()],
        stdout=subprocess.PIPE,
        env=environment,
    ) as process:
        try:
            while not Path("c.npz").exists() and process.poll() is None:
                time.sleep(0.01)
            process.send_signal(signal.SIGINT)
            output, _ = process.communicate(timeout=100)
        finally:
            process.kill()
    assert process.returncode == 130
    assert strict_json(output)["status"] == "stopped"
    assert "<svg" in Path("f.svg").read_text("utf-8")
