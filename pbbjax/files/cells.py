"""Numbers, flags and text in the cells of a spreadsheet."""

import math
import re
from collections.abc import Iterable

# Where a spreadsheet would start a formula. Some split cells at semicolons and tabs too.
_START, _FORMULA = r"(?:^|(?<=[;\t\r\n]))", r"""(?=[\s"]*[=+\-@])"""
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"}
_TRUE = "true 1 1.0 yes wahr vrai verdadero verdadeiro vero waar sant sand tosi prawda истина"
_FALSE = "false 0 0.0 no falsch faux falso onwaar falskt falsk epätosi fałsz ложь"
_FLAGS = dict.fromkeys(_TRUE.split(), True) | dict.fromkeys(_FALSE.split(), False)


def guarded(text: str) -> str:
    """`text` with an apostrophe wherever a formula would start. A plain number is none."""
    if re.fullmatch(r"[+-]\d+([.,]\d+)?([eE][+-]?\d+)?%?", text):
        return text
    return re.sub(_START + _FORMULA, "'", text)


def unguarded(cell: str) -> str:
    return re.sub(f"{_START}'{_FORMULA}", "", cell)


def is_missing(cell: str) -> bool:
    return _bare(cell) in _MISSING


def flag(cell: str) -> bool:
    """TRUE or FALSE, which spreadsheets write in their user's language."""
    if (value := _FLAGS.get(_bare(cell))) is None:
        raise ValueError(f"{cell!r} is neither true nor false. Write one of those.")
    return value


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that a table's numbers show, or None if they show none or both."""
    marks = {mark for cell in cells if len(found := readings(cell)) == 1 for mark in found}
    return marks.pop() if len(marks) == 1 else None


def number(cell: str, mark: str | None, whole: bool = False) -> float:
    """The value of `cell`. The table's decimal `mark` decides what 1,250 is."""
    found = readings(cell)
    if not found:
        raise ValueError(f"{cell!r} is not a number. Write one, such as 0.25.")
    if whole:
        found = {key: value for key, value in found.items() if value.is_integer()}
        if not found:
            raise ValueError(f"{cell!r} is not a whole number. Write one, such as 25.")
    elif re.fullmatch(r"\d+([.,])\d{3}(\1\d{3})+", _bare(cell)):
        raise ValueError(
            f"{cell!r} has lost its decimal point, which a spreadsheet took for a thousands "
            "separator. Import the original again, with the point as the decimal mark."
        )
    if len(set(found.values())) > 1:
        if mark is None:
            raise ValueError(
                f"{cell!r} may be {found['.']:g} or {found[',']:g}. Use one decimal mark "
                "throughout the table, and no thousands separators."
            )
        return found[mark]
    return next(iter(found.values()))


def readings(cell: str) -> dict[str, float]:
    """The value of `cell` for each decimal mark with which it is a number."""
    text = _bare(cell).replace("\u2212", "-").replace("∞", "inf")
    if re.fullmatch(r"[+-]?inf(inity)?", text):
        return dict.fromkeys(".,", -math.inf if text[0] == "-" else math.inf)
    share = 100 if text.endswith("%") else 1
    text, found = text.removesuffix("%").rstrip(), {}
    for mark, other in (".,", ",."):
        group = rf"[{other}\s'\u2019]"
        whole = rf"[1-9]\d{{0,2}}({group}\d{{3}})+|\d+|(?=[{mark}]\d)"
        if re.fullmatch(rf"[+-]?({whole})([{mark}]\d*)?(e[+-]?\d+)?", text):
            found[mark] = float(re.sub(group, "", text).replace(mark, ".")) / share
    return found


def _bare(cell: str) -> str:
    """Without the blanks, and the marks that make a spreadsheet keep a value as text."""
    text = cell.replace("\u200b", "").strip().lower().removeprefix("'")
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text
