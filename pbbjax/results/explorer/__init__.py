"""One self-contained page on which to explore a front."""

from pbbjax.results.explorer.page import Page, is_page, plotly_script, to_html

__all__ = ["Page", "is_page", "plotly_script", "to_html"]
