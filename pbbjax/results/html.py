"""A result as HTML, for notebooks."""

from collections.abc import Iterable
from html import escape

from pbbjax.results.contents import Contents


def as_html(result: Contents) -> str:
    """The status, a row per objective, and the cost. Every text is escaped."""
    stats, proof = result.stats, "proved" if result.certified else "not proved"
    rows = [_row("th", ["objective", "goal", "best", "worst", f"gap ({proof})", "tolerance"])]
    for i, name in enumerate(result.objective_names):
        values, maximize = result.F[:, i], bool(result.maximize[i])
        ends = [f"{end(values):.6g}" if len(values) else "none" for end in (min, max)]
        cells = [name, "maximise" if maximize else "minimise", *(ends[::-1] if maximize else ends)]
        rows.append(_row("td", [*cells, f"{result.gap[i]:.3g}", f"{result.tolerance[i]:.3g}"]))
    cost = (
        f"Points: {len(result.F):,}. Boxes: {len(result.boxes.lower):,} in the cover, "
        f"{stats.boxes:,} bounded. Iterations: {stats.iterations:,}. "
        f"Time: {stats.seconds:.3g} s, of which {stats.compile_seconds:.3g} s compiling."
    )
    heading = f"{result.name or 'Result'}: {result.status}"
    # The classes keep MathJax from reading dollar signs in names as formulae.
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p><strong>{escape(heading)}</strong> ({escape(result.method)}). "
        f"{escape(result.message)}</p><table>{''.join(rows)}</table><p>{cost}</p></div>"
    )


def _row(tag: str, cells: Iterable[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"
