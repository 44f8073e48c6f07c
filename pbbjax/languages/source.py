"""A model file's bytes, lines and numbers, and what can be wrong with them."""

import gzip
import io
import math
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from pbbjax.files import encoding

MAX_BYTES = 64 * 2**20  # once unpacked
INFINITE = 1e20  # a bound from which on CPLEX, HiGHS and SCIP see none
_QUOTED = 40  # characters
_NUMBER = re.compile(
    r"[+-]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[ed][+-]?[0-9]++)?|inf(?:inity)?)", re.IGNORECASE
)


class Fault(ValueError):
    """What is wrong at one place of a file."""

    def __init__(self, place: int, cause: str, unit: str = "line") -> None:
        super().__init__(f"{unit} {place}: {cause}")
        self.place = place


def unsupported(what: str) -> str:
    return f"{what} are not supported. State them with binary variables and ordinary constraints."


def quoted(text: str) -> str:
    return repr(text[:_QUOTED] + "..." * (len(text) > _QUOTED))


def unzipped(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def contents(path: Path) -> bytes:
    """Unpacked, if the first bytes are gzip's."""
    try:
        with open(path, "rb") as file:
            is_zipped = file.peek(2).startswith(b"\x1f\x8b")
            data = (gzip.GzipFile(fileobj=file) if is_zipped else file).read(MAX_BYTES + 1)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ValueError(f"It cannot be unpacked: {str(error).rstrip('.')}.") from None
    except OSError as error:
        raise ValueError(f"It cannot be read: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise ValueError(f"It holds more than {MAX_BYTES >> 20} MB, which is the limit.")
    return data


def text(data: bytes) -> str:
    """With plain line ends."""
    try:
        decoded = encoding.decode(data)[0]
    except UnicodeDecodeError as error:
        raise ValueError(f"It is not {error.encoding} throughout. Save it as UTF-8.") from None
    return re.sub(r"\r++\n?", "\n", decoded).lstrip("\ufeff").removesuffix("\x1a")


def lines(whole: str) -> Iterator[tuple[int, str]]:
    """Those that are not blank, with their numbers."""
    for place, line in enumerate(io.StringIO(whole), 1):
        if not line.isspace():
            yield place, line.rstrip()


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word) is not None


def number(word: str) -> float:
    """It may be infinite, and have Fortran's D for its exponent."""
    if not is_number(word):
        raise ValueError(f"{quoted(word)} is not a number such as -1.5 or 2e3.")
    return float(word.lower().replace("d", "e"))


def finite(word: str) -> float:
    if not math.isfinite(value := number(word)):
        raise ValueError(f"{quoted(word)} must be a finite number here.")
    return value


def limit(value: float) -> float:
    """A bound or a right-hand side of an MPS or LP file."""
    return value if abs(value) < INFINITE else math.copysign(math.inf, value)
