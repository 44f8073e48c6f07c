"""Redraws docs/images: by running the examples of each page that shows one, as they are printed.

python docs/scripts/pictures.py

A `text` block on such a page gets the summary that the page prints. The explorer's picture
needs Playwright, and chromium on PATH.
"""

import contextlib
import io
import re
import shutil
import tempfile
from pathlib import Path

import matplotlib
from playwright.sync_api import sync_playwright

ROOT = Path(__file__).parents[2]


def redraw(page: Path) -> None:
    text = page.read_text("utf-8")
    if not (names := re.findall(r"images/([\w-]+\.png)\)", text)):
        return
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec("\n".join(re.findall(r"^```python\n(.*?)^```", text, re.M | re.S)), {})
    summary = printed.getvalue().partition("Method ")[0]  # the time would change with each run
    page.write_text(re.sub(r"(?s)(?<=```text\n).*?(?=```)", lambda _: summary, text), "utf-8")
    for picture in map(Path, names):
        if not picture.exists():
            photograph(picture.with_suffix(".html"), picture)
        print(shutil.copy(picture, ROOT / "docs" / "images"))


def photograph(page: Path, picture: Path) -> None:
    """The explorer, with a rectangle over the lower left of the objectives, and two pins."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--enable-unsafe-swiftshader"]
        )
        tab = browser.new_page(viewport={"width": 1250, "height": 880}, offline=True)
        tab.goto(page.resolve().as_uri())
        tab.wait_for_selector("body[data-ready]")
        x, y, width, height = tab.locator("#objectives .nsewdrag").bounding_box().values()
        tab.mouse.move(x + 0.7 * width, y + 0.45 * height)
        tab.mouse.down()
        tab.mouse.move(x + 2, y + height - 2, steps=3)
        tab.mouse.up()
        tab.wait_for_selector("#count:has-text('within')")
        for place in (0, 11):
            tab.locator("#list input").nth(place).check()
        tab.hover("h1")
        tab.screenshot(path=picture, full_page=True)


if __name__ == "__main__":
    matplotlib.use("agg")
    # `choosing.md` reads the file that `first-model.md` saves.
    pages = [ROOT / "README.md", ROOT / "docs" / "first-model.md", *sorted(ROOT.glob("docs/*.md"))]
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for page in dict.fromkeys(pages):
            redraw(page)
