"""Outward-rounded interval arithmetic, and the interpreter that applies it to any formula."""

from pbbjax.interval.arithmetic import Interval
from pbbjax.interval.compiling import (
    PROBE_SIZE,
    TESTED_VERSIONS,
    compiler_options,
    probe,
    self_test,
)
from pbbjax.interval.recording import assemble, record
from pbbjax.interval.tape import Tape

__all__ = [
    "PROBE_SIZE",
    "TESTED_VERSIONS",
    "Interval",
    "Tape",
    "assemble",
    "compiler_options",
    "probe",
    "record",
    "self_test",
]
