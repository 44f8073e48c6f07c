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

CONTINUES = {"docs/choosing.md": "docs/first-model.md"}


def pictures(page):
    return re.findall(r"images/([\w-]+\.png)\)", (ROOT / page).read_text())


@pytest.mark.parametrize("page", [page for page, blocks in EXAMPLES.items() if blocks])
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    try:
        for i, block in enumerate(EXAMPLES.get(CONTINUES.get(page), []) + EXAMPLES[page]):
            (file := tmp_path / f"example_{i}.py").write_text(block)  # so that it has a source
            exec(compile(block, file, "exec"), namespace)
    finally:
        plt.close("all")
    for picture in map(Path, pictures(page)):
        assert picture.exists() or picture.with_suffix(".html").exists(), "no example draws it"


def test_each_picture_is_shown_once():
    shown = [name for page in EXAMPLES for name in pictures(page)]
    assert sorted(shown) == sorted(path.name for path in (ROOT / "docs" / "images").iterdir())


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
    listed = re.findall(r"^::: pbbjax\.(\w+)", (ROOT / "docs" / "reference.md").read_text(), re.M)
    assert sorted(listed) == sorted(pbbjax.__all__)
