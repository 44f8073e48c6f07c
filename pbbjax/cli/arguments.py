"""What may be typed after `pbbjax`."""

import argparse
import contextlib
from typing import Any, NoReturn

from pbbjax import __version__
from pbbjax.cli import showing
from pbbjax.cli.outputs import STANDARD_OUTPUT
from pbbjax.search.methods import NAMED

FAILED, BAD_INPUT = 1, 2
EXIT_CODES = {
    "converged": 0,
    "infeasible": 3,
    "time_limit": 4,
    "iteration_limit": 5,
    "box_limit": 6,
    "precision_limit": 7,
    "stopped": 130,
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"pbbjax: error: {message}. See {self.prog} --help.\n")


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="pbbjax",
        description="Find the whole Pareto front of a nonconvex problem, and prove it.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"pbbjax {__version__}")
    commands = top.add_subparsers(
        dest="command", required=True, metavar="{run,certify,show,problems,bench}"
    )

    def command(name: str, summary: str, epilog: str | None = None) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=summary, description=summary, epilog=epilog, allow_abbrev=False
        )

    codes = EXIT_CODES | {"failed": FAILED, "bad input": BAD_INPUT}
    legend = ", ".join(f"{codes[name]} {name}" for name in sorted(codes, key=codes.__getitem__))
    _add_run(command("run", "Solve one problem.", f"Exit codes: {legend}."))
    _add_certify(
        command(
            "certify",
            "Prove how far some points are from optimal.",
            "Exit codes are those of run, and 3 if none of the points is feasible.",
        )
    )
    showing.add_arguments(command("show", "Explore a saved result in a browser."))
    command("problems", "List the shipped problems.").add_argument(
        "name", nargs="?", help="describe just this one"
    )
    bench = command("bench", "Run a study, or go on with one that was interrupted.")
    bench.add_argument("study", metavar="STUDY.toml")
    bench.add_argument("--output", metavar="FOLDER", help="default: STUDY-results, beside the file")
    bench.add_argument(
        "-j", "--jobs", type=_count, metavar="N", help="do the runs in N worker processes"
    )
    bench.add_argument("--dry-run", action="store_true", help="check the file and show the plan")
    return top


def _add_problem(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "problem",
        metavar="NAME_OR_FILE",
        help="a shipped problem, a .py file that defines `problem`, or .nl, .mps, .mop or .lp",
    )
    command.add_argument(
        "--objective",
        action="append",
        metavar="NAME",
        help="a row of a solver's file to optimise; may be repeated; default: all its objectives",
    )
    command.add_argument("-n", "--n", type=_whole, help="variables of a scalable shipped problem")
    command.add_argument("-m", "--m", type=_whole, help="objectives of a scalable shipped problem")


def _add_tolerances(command: argparse.ArgumentParser) -> Any:
    stop = command.add_argument_group(
        "when to stop (a tolerance is one number, or a list: 0.1,0.5)"
    )
    stop.add_argument("--rtol", type=_numbers, help="gap as a share of the range; default: 0.01")
    stop.add_argument("--atol", type=_numbers, help="gap in the objectives' units")
    stop.add_argument("--time-limit", type=float, metavar="SECONDS", help="compilation aside")
    return stop


def _add_certify(certify: argparse.ArgumentParser) -> None:
    _add_problem(certify)
    certify.add_argument("points", metavar="POINTS.csv", help="a column for each variable, by name")
    _add_tolerances(certify)
    certify.add_argument("--resume", metavar="FILE.npz", help="a saved result, to skip the work")
    certify.add_argument("--save", metavar="FILE.npz", help="the run that the proof rests on")
    certify.add_argument(
        "--json",
        nargs="?",
        const=STANDARD_OUTPUT,
        metavar="FILE.json",
        help="the gaps and each point's values; to standard output if no file is given",
    )


def _add_run(run: argparse.ArgumentParser) -> None:
    _add_problem(run)
    run.add_argument(
        "--within",
        action="append",
        type=_limit,
        metavar="OBJECTIVE=LIMIT",
        help="only designs at least this good; may be repeated",
    )
    run.add_argument("--method", default="auto", help=f"{', '.join(NAMED)}; default: auto")
    run.add_argument("--seed", type=_whole, default=0, help="default: 0")
    run.add_argument(
        "-j", "--jobs", type=_count, metavar="N", help="processes; default: all cores in a long run"
    )

    stop = _add_tolerances(run)
    stop.add_argument("--xtol", type=_numbers, help="largest width of a covering box")
    stop.add_argument("--max-iterations", type=_whole, metavar="N")
    stop.add_argument("--max-boxes", type=_whole, metavar="N", help="live boxes")

    files = run.add_argument_group("files")
    files.add_argument("--plot", metavar="FILE.png", help="a picture of the front; or .pdf, .svg")
    files.add_argument("--html", metavar="FILE.html", help="a page on which to explore the front")
    files.add_argument("--save", metavar="FILE.npz", help="the result, for --resume or pbbjax.load")
    for name, what in (("csv", "the points"), ("json", "the points, gap and statistics")):
        files.add_argument(
            f"--{name}",
            nargs="?",
            const=STANDARD_OUTPUT,
            metavar=f"FILE.{name}",
            help=f"{what}; to standard output if no file is given",
        )
    files.add_argument("--constraints", action="store_true", help="also their values, in --csv")
    files.add_argument("--start", metavar="POINTS.csv", help="points to try first")
    files.add_argument("--checkpoint", metavar="FILE.npz", help="saved now and then in the run")
    files.add_argument("--resume", metavar="FILE.npz", help="go on from a result or checkpoint")
    run.add_argument("-q", "--quiet", action="store_true", help="no progress and no summary")


def _numbers(text: str) -> float | list[float]:
    parts = [part.strip() for part in text.split(",")]
    # 0,01 is a decimal comma, and would otherwise pass as the two tolerances 0 and 1.
    if len(parts) == 2 and parts[0] == "0" and parts[1].isdecimal():
        raise argparse.ArgumentTypeError(
            f"{text!r} is ambiguous; write 0.{parts[1]} for one number or 0.0,{parts[1]} for two"
        )
    try:
        return float(text) if len(parts) == 1 else [float(part) for part in parts]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number such as 1e-3, or a list such as 0.1,0.5"
        ) from None


def _limit(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    with contextlib.suppress(ValueError):
        if name.strip():
            return name.strip(), float(value)
    raise argparse.ArgumentTypeError(f"{text!r} is not an objective and its limit, as in mass=2.5")


def _count(text: str) -> int:
    if (count := _whole(text)) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not 1 or more")
    return count


def _whole(text: str) -> int:
    try:
        if text.isdecimal() or float(text).is_integer():
            return int(text) if text.isdecimal() else int(float(text))
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
