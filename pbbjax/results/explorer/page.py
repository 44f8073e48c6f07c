"""Puts the page together from its parts, and hands it to a file or a notebook."""

import json
import os
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template

from pbbjax.files import atomic
from pbbjax.results.contents import Contents
from pbbjax.results.explorer.content import content

_SCRIPTS = (
    *("elements", "data", "limits", "view", "colours", "download"),
    *("banner", "scatter", "parallel", "design", "limit_table", "list", "main"),
)
_MARK = b'<meta name="generator" content="pbbjax">'


@dataclass(frozen=True, repr=False)
class Page:
    """The explorer. At the end of a notebook's cell, it shows there."""

    html: str
    path: Path | None

    def _repr_html_(self) -> str:
        # In a frame, the page and the notebook keep their scripts and styles to themselves.
        return (
            f'<iframe srcdoc="{escape(self.html)}" sandbox="allow-scripts allow-downloads" '
            'title="Pareto front" style="width: 100%; height: 900px; border: 0"></iframe>'
        )

    def __repr__(self) -> str:
        return f"<explorer{f' in {self.path}' * bool(self.path)}>"


def to_html(result: Contents, path: str | os.PathLike[str] | None) -> Page:
    """See `Result.to_html`."""
    target = None if path is None else atomic.require_writable("The page's path", path)
    # Without "<", no name can end the script element that holds the data.
    data = json.dumps(content(result), allow_nan=False, separators=(",", ":"))
    html = Template(_asset("page.html")).substitute(
        style=_asset("page.css"),
        plotly=plotly_script() if len(result.F) else "",
        data=data.replace("<", "\\u003c"),
        script="\n".join(_asset(f"{name}.js") for name in _SCRIPTS),
    )
    if target:
        with atomic.replacing(target) as file:
            file.write(html.encode())
    return Page(html, target)


def plotly_script() -> str:
    try:
        from plotly.offline import get_plotlyjs
    except ImportError as error:
        raise ImportError(
            "The explorer needs Plotly, which the extra `explore` holds: run `pip install plotly`."
        ) from error
    return get_plotlyjs()


def is_page(path: Path) -> bool:
    """Whether `to_html` wrote this file."""
    with open(path, "rb") as file:
        return _MARK in file.read(1000)


def _asset(name: str) -> str:
    return (files(__package__) / name).read_text(encoding="utf-8")
