"""A result as HTML, for notebooks."""

from collections.abc import Iterable
from html import escape

from pbbjax.results import wording
from pbbjax.results.contents import Contents


def as_html(result: Contents) -> str:
    """The status, a row per objective, the proof and the cost. Every text is escaped."""
    header, *rows = wording.ranges(result)
    table = _row("th", header) + "".join(_row("td", row) for row in rows)
    assumed = "".join(f"<p>{escape(sentence)}</p>" for sentence in wording.assumptions(result))
    # The classes keep MathJax from reading dollar signs in names as formulae.
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p><strong>{escape(wording.heading(result))}</strong></p><table>{table}</table>"
        f"<p>{escape(wording.proof(result))}</p>{assumed}"
        f"<p>{escape(result.message)} {escape(wording.cost(result))}</p></div>"
    )


def _row(tag: str, cells: Iterable[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"
