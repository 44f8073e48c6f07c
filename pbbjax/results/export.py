"""A result as a table: a row per point, with the variables, the objectives and the outputs."""

import csv
import io
import os
from typing import IO, Any

from pbbjax.files import atomic, cells
from pbbjax.results.columns import columns
from pbbjax.results.contents import Contents


def to_csv(
    result: Contents, target: str | os.PathLike[str] | IO[Any], constraints: bool = False
) -> None:
    """See `Result.to_csv`."""
    table = columns(result, constraints)
    rows = zip(*([column.name, *column.shown.tolist()] for column in table), strict=True)
    text = "".join(map(line, rows))
    if hasattr(target, "write"):
        binary = isinstance(target, io.RawIOBase | io.BufferedIOBase)
        mode = getattr(target, "mode", "")
        target.write(text.encode() if binary or (isinstance(mode, str) and "b" in mode) else text)
    elif isinstance(target, str | os.PathLike):
        with atomic.replacing(atomic.require_writable("The CSV path", target)) as file:
            file.write(text.encode())
    else:
        raise TypeError(f"to_csv takes a path or an open file, as in 'front.csv'; got {target!r}.")


def line(row: tuple[Any, ...]) -> str:
    text = io.StringIO()
    # The writer quotes only those line ends that it would write itself, so let it have both.
    csv.writer(text).writerow(cells.guarded(v) if isinstance(v, str) else repr(v) for v in row)
    return text.getvalue().removesuffix("\r\n") + "\n"


def to_dataframe(result: Contents, constraints: bool) -> Any:
    """See `Result.to_dataframe`."""
    try:
        import pandas
    except ImportError as error:
        raise ImportError(
            "to_dataframe needs pandas: run `pip install pandas`, or use to_csv, which does not."
        ) from error
    return pandas.DataFrame({column.name: column.shown for column in columns(result, constraints)})
