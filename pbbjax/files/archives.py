"""Opens an `.npz` archive only if it is whole."""

import contextlib
import os
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO

import numpy as np

_END, _LONGEST_END = b"PK\x05\x06", 22 + 65535  # the last record, which counts the entries


class Damaged(Exception):
    """The archive is truncated, altered, or lacks what was asked of it."""


@contextlib.contextmanager
def opened(file: BinaryIO) -> Iterator[Mapping[str, Any]]:
    """The arrays by name. Whatever goes wrong in reading or using them raises `Damaged`."""
    try:
        with np.lib.npyio.NpzFile(file, allow_pickle=False) as stored:
            # A wrong length in the directory hides the entries after it. And NumPy stops where an
            # array's header says, which may be before the end, where the checksum is compared.
            if len(stored.files) != _entries(file) or not stored.zip or stored.zip.testzip():
                raise zipfile.BadZipFile
            yield stored
    except MemoryError:
        raise
    except Exception as error:  # each flipped bit has an exception of its own
        raise Damaged from error


def _entries(file: BinaryIO) -> int:
    file.seek(max(file.seek(0, os.SEEK_END) - _LONGEST_END, 0))
    tail = file.read()
    end = tail.rindex(_END)
    return int.from_bytes(tail[end + 10 : end + 12], "little")
