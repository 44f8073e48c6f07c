"""A result as HTML, for notebooks."""

from collections.abc import Iterable
from html import escape

from pbbjax.results import wording
from pbbjax.results.contents import Contents


def as_html(result: Contents) -> str:
    """The status, a row per objective, the proof and the cost. Every text is escaped."""
    assumed = "".join(f"<p>{escape(sentence)}</p>" for sentence in wording.assumptions(result))
    return verbatim(
        f"<p><strong>{escape(wording.heading(result))}</strong></p>{table(wording.ranges(result))}"
        f"<p>{escape(wording.proof(result))}</p>{assumed}"
        f"<p>{escape(result.message)} {escape(wording.cost(result))}</p>"
    )


def verbatim(content: str) -> str:
    """The classes keep MathJax from reading dollar signs in names as formulae."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'


def table(rows: list[list[str]]) -> str:
    """The first row is the header."""
    lines = "".join(_row("td" if i else "th", row) for i, row in enumerate(rows))
    return lines and f"<table>{lines}</table>"


def _row(tag: str, cells: Iterable[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"
