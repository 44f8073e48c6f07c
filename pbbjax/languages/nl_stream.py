"""The two encodings of an .nl file's segments, text and binary, behind one interface."""

import io
import re
import struct
from typing import Any, Protocol

from pbbjax.languages import source
from pbbjax.languages.source import Fault, quoted

HEADER_LINES = 10
_CUT_SHORT = "The file ends here. Is it cut short?"


class Stream(Protocol):
    def key(self) -> str:
        """The character that starts a segment, a term or a bound. It is empty at the end."""

    def fields(self, kinds: str) -> list[Any]:
        """What follows: `i` and `h` are integers, `d` is a float, and `s` a name."""

    def fault(self, cause: str) -> Fault: ...


class Text:
    """Each call of `fields` takes a line, or what `key` has left of it."""

    def __init__(self, text: str) -> None:
        self._lines, self.line = io.StringIO(text), 0
        self._rest: str | None = None

    def key(self) -> str:
        line = self._next()
        self._rest = line[1:]
        return line[:1]

    def fields(self, kinds: str) -> list[Any]:
        words = self.words()
        if len(words) != len(kinds):
            raise ValueError(f"Expected {len(kinds)} values, but found {quoted(' '.join(words))}.")
        return list(map(_field, kinds, words))

    def words(self) -> list[str]:
        line, self._rest = self._rest, None
        if line is None and not (line := self._next()):
            raise ValueError(_CUT_SHORT)
        return line.split()

    def fault(self, cause: str) -> Fault:
        return Fault(max(self.line, 1), cause)

    def _next(self) -> str:
        for whole in self._lines:
            self.line += 1
            if line := whole.partition("#")[0].strip():
                if not whole.endswith("\n"):  # its last number may have lost digits
                    raise ValueError("The last line has no line end. Is the file cut short?")
                return line
        return ""


class Binary:
    def __init__(self, data: bytes, start: int, is_big_endian: bool) -> None:
        self._data, self._place, self._order = data, start, ">" if is_big_endian else "<"

    def key(self) -> str:
        return self._bytes(min(1, len(self._data) - self._place)).decode("latin-1")

    def fields(self, kinds: str) -> list[Any]:
        return list(map(self._field, kinds))

    def fault(self, cause: str) -> Fault:
        return Fault(self._place, cause, "byte")

    def _field(self, kind: str) -> Any:
        if kind == "s":
            return self._bytes(self._field("i")).decode(errors="replace")
        layout = self._order + kind
        (value,) = struct.unpack(layout, self._bytes(struct.calcsize(layout)))
        if value != value:
            raise ValueError("A number is NaN.")
        return value

    def _bytes(self, count: int) -> bytes:
        if not 0 <= count <= len(self._data) - self._place:
            raise ValueError(_CUT_SHORT)
        self._place += count
        return self._data[self._place - count : self._place]


def integer(word: str) -> int:
    if not re.fullmatch(r"[+-]?[0-9]{1,18}", word):
        raise ValueError(f"{quoted(word)} is not a whole number.")
    return int(word)


def _field(kind: str, word: str) -> Any:
    return word if kind == "s" else source.number(word) if kind == "d" else integer(word)
