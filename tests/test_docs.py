"""Every Python example in the manual runs."""

import doctest
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import pbbjax

ROOT = Path(__file__).parents[1]
EXAMPLES = {
    str(page.relative_to(ROOT)): re.findall(r"^```python\n(.*?)^```", page.read_text(), re.M | re.S)
    for page in [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
}


@pytest.mark.parametrize("page", [page for page, blocks in EXAMPLES.items() if blocks])
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    try:
        for block in EXAMPLES[page]:
            exec(compile(block, page, "exec"), namespace)
    finally:
        plt.close("all")


def test_the_docstring_of_run():
    outcome = doctest.testmod(pbbjax.solve.running)
    assert outcome.attempted and not outcome.failed


def test_every_link_leads_somewhere():
    for page in EXAMPLES:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", (ROOT / page).read_text()):
            assert ((ROOT / page).parent / target).exists(), f"{page} links to {target}"


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in pbbjax.__all__ if f"`{name}" not in reference] == []
