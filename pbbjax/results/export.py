"""A result as a table: a row per point, with the variables and then the objectives."""

import csv
import io
import os
from typing import IO, Any

import numpy as np

from pbbjax.files import atomic, cells
from pbbjax.results.contents import Contents


def column_names(result: Contents) -> list[str]:
    """The variables' and objectives' names. A repeat gets a number, as in `mass`, `mass_2`."""
    given = [*result.variable_names, *result.objective_names]
    names: list[str] = []
    for name in given:
        unique, count = name, 1
        while unique in names or (count > 1 and unique in given):
            count += 1
            unique = f"{name}_{count}"
        names.append(unique)
    return names


def to_csv(result: Contents, target: str | os.PathLike[str] | IO[Any]) -> None:
    """See `Result.to_csv`."""
    header = io.StringIO()
    # The writer quotes only those line ends that it would write itself, so let it have both.
    csv.writer(header).writerow(map(cells.guarded, column_names(result)))
    rows = (",".join(map(repr, row)) for row in np.hstack([result.X, result.F]).tolist())
    text = "\n".join([header.getvalue().removesuffix("\r\n"), *rows, ""])
    if hasattr(target, "write"):
        binary = isinstance(target, io.RawIOBase | io.BufferedIOBase)
        mode = getattr(target, "mode", "")
        target.write(text.encode() if binary or (isinstance(mode, str) and "b" in mode) else text)
    elif isinstance(target, str | os.PathLike):
        with atomic.replacing(atomic.require_writable("The CSV path", target)) as file:
            file.write(text.encode())
    else:
        raise TypeError(f"to_csv takes a path or an open file, as in 'front.csv'; got {target!r}.")


def to_dataframe(result: Contents) -> Any:
    """See `Result.to_dataframe`."""
    try:
        import pandas
    except ImportError as error:
        raise ImportError(
            "to_dataframe needs pandas: run `pip install pandas`, or use to_csv, which does not."
        ) from error
    return pandas.DataFrame(np.hstack([result.X, result.F]), columns=column_names(result))
