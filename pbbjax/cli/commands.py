"""What each command does, and how its errors are shown."""

import contextlib
import io
import os
import signal
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TextIO

import jax

from pbbjax import problems, solve
from pbbjax.batching import signals
from pbbjax.batching.pool import Pool
from pbbjax.cli import certificates, outputs, showing
from pbbjax.cli.arguments import BAD_INPUT, EXIT_CODES, FAILED, parser
from pbbjax.files import atomic
from pbbjax.files.quiet import quietly
from pbbjax.modelling import point_files
from pbbjax.modelling.model import build
from pbbjax.modelling.problem import Problem
from pbbjax.points.evolution import MOEAD, NSGA2
from pbbjax.search import methods
from pbbjax.solve import checkpoint
from pbbjax.solve.certifying import certify
from pbbjax.study import Study, factors
from pbbjax.study.files import explain

_PASSED_ON = (
    *("rtol", "atol", "xtol", "method", "seed"),
    *("time_limit", "max_iterations", "max_boxes", "checkpoint", "resume", "start"),
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs the command line, and returns its exit code."""
    try:
        given = parser().parse_args(arguments)
    except SystemExit as finished:
        return int(finished.code or 0)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console that lacks a label's letters
    with signals.handled(stop := signals.Stop(one_search=given.command != "bench")):
        code = _execute(given, stop)
    return 128 + stop.received if stop.received and code == EXIT_CODES["stopped"] else code


def _execute(given: Namespace, stop: signals.Stop) -> int:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            commands = {
                "run": _run,
                "certify": _certify,
                "show": showing.show,
                "problems": _problems,
                "bench": _bench,
            }
            code = commands[given.command](given)
        sys.stdout.flush()
    except KeyboardInterrupt:
        cure = " The same command goes on from here." * (given.command == "bench")
        cause = stop.received.name if stop.received and stop.received != signal.SIGINT else "Ctrl-C"
        print(f"pbbjax: stopped by {cause}.{cure}", file=sys.stderr)
        return EXIT_CODES["stopped"]
    except BrokenPipeError:
        # The reader has gone. Python would complain once more when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except Exception as error:
        if os.environ.get("PBBJAX_TRACEBACK") == "1":
            raise
        _complain(explain(error))
        return BAD_INPUT if isinstance(error, ValueError | TypeError) else FAILED
    return code


def _complain(text: str) -> None:
    text = text.replace("pbbjax.problems.names()", "`pbbjax problems`")
    print(f"pbbjax: error: {text}", file=sys.stderr)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"pbbjax: warning: {message}", file=sys.stderr)


def _run(given: Namespace) -> int:
    targets, talk = _targets(given)
    within = dict(given.within or ())
    if len(within) < len(given.within or ()):
        raise ValueError("--within limits an objective twice. Give each one limit.")
    with contextlib.redirect_stdout(talk):
        proves = not isinstance(methods.resolve(given.method), NSGA2 | MOEAD)
        result = solve.run(
            _problem(given, proves),
            within=within,
            workers=given.jobs,
            progress=False if given.quiet else None,
            **{name: getattr(given, name) for name in _PASSED_ON},
        )
    written = _write(targets, partial(outputs.write, result, constraints=given.constraints))
    if not given.quiet:
        print(result, file=talk)
    return EXIT_CODES[result.status] if written else FAILED


def _certify(given: Namespace) -> int:
    targets, talk = _targets(given)
    with contextlib.redirect_stdout(talk):
        problem = _problem(given, proves=True)
        points = point_files.read(Path(given.points).expanduser(), problem._slots())
        options = {name: getattr(given, name) for name in ("rtol", "atol", "time_limit", "resume")}
        certificate = certify(problem, points.X, **options)
    written = _write(targets, partial(certificates.write, certificate, points))
    print(certificates.summary(certificate, points), file=talk)
    status = certificate.result.status if certificate.feasible.any() else "infeasible"
    return EXIT_CODES[status] if written else FAILED


def _targets(given: Namespace) -> tuple[dict[str, Path | None], TextIO]:
    """Where the outputs go, and all other text."""
    entry = factors.name_or_file(given.problem)
    targets = outputs.check(given, Path(entry["file"]) if "file" in entry else None)
    if given.resume is not None:
        resume = Path(given.resume).expanduser()
        own = (getattr(given, "checkpoint", None), given.save)
        if any(path and checkpoint.is_path(path, resume) for path in own):
            # One command starts a run or goes on with it, as a job that is requeued needs.
            given.resume = None if checkpoint.is_unwritten(resume) else given.resume
        elif not resume.is_file():
            raise ValueError(
                f"--resume {given.resume!r} is not a file. Give one from --save or --checkpoint."
            )
    # Standard output carries nothing else when it carries data, even if the user's file prints.
    return targets, sys.stderr if None in targets.values() else sys.stdout


def _problem(given: Namespace, proves: bool) -> Problem:
    sizes = {key: value for key in "nm" if (value := getattr(given, key)) is not None}
    entry = factors.name_or_file(given.problem) | sizes | {"objectives": given.objective}
    subject = factors.subject(entry, Path())
    _check_functions(subject, proves)
    return subject.problem


def _write(targets: dict[str, Path | None], write: Callable[[str, Path | None], None]) -> bool:
    """Whether all could be written."""
    written = True
    for kind, path in sorted(targets.items(), key=lambda target: target[1] is None):
        try:
            write(kind, path)
        except BrokenPipeError:
            raise
        except Exception as error:  # one lost output must not cost the others
            text, written = f"--{kind} could not be written: {explain(error)}", False
            if path and isinstance(error, OSError) and atomic.is_held(error):
                with contextlib.suppress(Exception):
                    write(kind, spare := atomic.free_name(path))
                    text += f". It is in {spare} instead."
            _complain(text)
    return written


def _check_functions(subject: factors.Subject, proves: bool) -> None:
    """Calls a file's functions once, so that whatever they raise is traced to the file."""
    if subject.file is None:
        return
    try:
        with jax.enable_x64(True), quietly():  # the run warns
            build(subject.problem, proves=proves)
    except (Exception, SystemExit) as error:
        text = explain(error, subject.file)
        raise ValueError(text if ", line " in text else f"{subject.file}: {text}") from error


def _problems(given: Namespace) -> int:
    if given.name is not None:
        about = problems.describe(given.name)
        sizes = " ".join(f"-{key} {value}" for key, value in about.sizes.items())
        print(f"{about.name}: {about.summary}")
        print(f"  source     {about.source}")
        print(f"  variables  {len(problems.get(about.name).lower)}")
        print(f"  size       {f'{sizes} by default' if sizes else 'fixed'}")
        print(f"  front      {'not ' * (problems.front(about.name, 2) is None)}in closed form")
        return 0
    lines = [("name", "variables", "scales by", "")]
    for about in map(problems.describe, problems.names()):
        count, sizes = len(problems.get(about.name).lower), " ".join(f"-{k}" for k in about.sizes)
        lines.append((about.name, str(count), sizes, about.summary))
    width = max(len(line[0]) for line in lines)
    for name, variables, sizes, summary in lines:
        print(f"{name:<{width}}  {variables:>9}  {sizes:<9}  {summary}".rstrip())
    return 0


def _bench(given: Namespace) -> int:
    study, path = Study.from_toml(given.study), Path(given.study)
    print(study)
    if given.dry_run:
        return 0
    with Pool(given.jobs) if given.jobs else contextlib.nullcontext() as pool:
        rows = study.run(given.output or path.with_name(f"{path.stem}-results"), pool)
    if failed := sum(row["status"] == "error" for row in rows):
        _complain(f"{failed} of {len(rows)} runs failed; the message column says why.")
    return FAILED if failed else 0
