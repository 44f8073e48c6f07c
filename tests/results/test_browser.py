"""The explorer in Chromium. The tests of `either` also run in Firefox."""

import csv
import io
import re
from dataclasses import replace

import numpy as np
import pytest
from results import browsers
from results.test_results import CONCAVE, CONVEX, made
from rods import RODS

import pbbjax
from pbbjax.modelling.layout import Slot
from pbbjax.solve import report

PIXEL = """([id, x, y]) => {
    const plot = document.getElementById(id), {xaxis, yaxis} = plot._fullLayout;
    plot.scrollIntoView({block: "nearest"});
    const {left, top} = plot.getBoundingClientRect();
    return [left + xaxis._offset + xaxis.l2p(x), top + yaxis._offset + yaxis.l2p(y)];
}"""
PHONE = {"viewport": {"width": 390, "height": 760}, "has_touch": True, "is_mobile": True}
GRADES = tuple(f"Stainless steel of grade {i}, annealed and cold-drawn" for i in range(12))
ROWS = np.arange(21)
# mass = (row / 20) ** 2, and sag = (1 - row / 20) ** 2
BEAMS = made(
    CONVEX[::5],
    np.column_stack([CONCAVE[::5], ROWS % 12, ROWS % 2]),
    objective_names=("mass", "sag"),
    variable_names=("width", "height", "grade", "finish"),
    _slots=(
        *map(Slot, ["width", "height"]),
        Slot("grade", (), True, GRADES),
        Slot("finish", (), True, ("bare", "painted")),
    ),
    _bounds=np.array([[0, -1, 0, 0], [2, 1, 11, 1]], float),
    outputs={"price": 100.0 + (8 * ROWS) % 21, "life": np.where(ROWS == 3, np.nan, ROWS - 5.0)},
    G=40.0 + 2 * ROWS[:, None],
    active=ROWS[:, None] == 20,
    constraint_names=("heat",),
    _limits=np.array([[-np.inf], [80]]),
)


@pytest.fixture(scope="module")
def chromium():
    if not browsers.CHROMIUM:
        pytest.skip("the explorer is not tested: no chromium on PATH, or in PBBJAX_CHROMIUM")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        # Software WebGL, for machines without a graphics card.
        flags = ["--enable-unsafe-swiftshader", "--disable-quic", "--disable-gpu-compositing"]
        yield playwright.chromium.launch(executable_path=browsers.CHROMIUM, args=flags)


# A browser takes seconds to compile Plotly in a new tab, so the tests share one.
@pytest.fixture(scope="module")
def chromium_tab(chromium, tmp_path_factory):
    return browsers.Chromium(chromium, tmp_path_factory.mktemp("chromium"))


@pytest.fixture(scope="module")
def firefox_tab(tmp_path_factory):
    if not browsers.FIREFOX:
        pytest.skip("no firefox on PATH, or in PBBJAX_FIREFOX")
    with browsers.firefox(tmp_path_factory.mktemp("firefox")) as tab:
        yield tab


def lent(tab, result=None):
    """The tab, at the first view of `result`. Any error or request in it fails the test."""
    if result is not None:
        tab.click("#reset") if tab.showing is result else tab.show(result)
    yield tab
    assert tab.trouble() == []


@pytest.fixture
def tab(chromium_tab):
    yield from lent(chromium_tab)


@pytest.fixture
def beams(chromium_tab):
    yield from lent(chromium_tab, BEAMS)


@pytest.fixture(params=["chromium", "firefox"])
def either(request):
    yield from lent(request.getfixturevalue(f"{request.param}_tab"), BEAMS)


@pytest.fixture
def phone(chromium, tmp_path):
    yield from lent(tab := browsers.Chromium(chromium, tmp_path, **PHONE), BEAMS)
    tab.page.close()


def pixel(tab, plot, values):
    return tab.run(PIXEL, [plot, *map(float, values)])


def brush(tab, plot, *corners, until="plotly_selected"):
    script = """([id, name]) => {
        window.over = false;
        document.getElementById(id).once(name, () => (window.over = true));
    }"""
    tab.run(script, [plot, until])
    tab.drag(*(pixel(tab, plot, corner) for corner in corners))
    browsers.eventually(lambda: tab.run("() => window.over"))
    tab.settle()


def on_axis(tab, name, share):
    """A place on a parallel axis, from 0 at its foot to 1."""
    place = tab.texts(".axis-title").index(name)
    tab.box("#parallel")
    x, y, width, height = tab.box(f"#parallel .axis:nth-of-type({place + 4}) .spine")
    return x + width / 2, y + (1 - share) * height


def limit(words):
    return f"[aria-label='{words}']"


def design(tab):
    """By name, each value on the card with its limit."""
    return {row[0]: " | ".join(filter(None, row[1:])) for row in tab.table("#design") if row[2:]}


def coloured(tab, plot="objectives"):
    """The rows that a plot does not grey out."""
    return tab.run("id => document.getElementById(id).data.at(-1).customdata", plot)


def listed(tab):
    return [int(row[1]) for row in tab.table("#list tbody")]


def ranges(tab):
    script = "name => document.getElementById('objectives')._fullLayout[name].range"
    return tab.run(f"() => ['xaxis', 'yaxis'].flatMap({script})")


def holds(text, result, rows):
    result.to_csv(whole := io.StringIO())
    header, *table = csv.reader(io.StringIO(whole.getvalue(), newline=""))
    return list(csv.reader(io.StringIO(text, newline=""))) == [header, *(table[i] for i in rows)]


def all_agree(tab, rows):
    """The limits in the table select these rows of BEAMS, and every view has just those."""
    within = np.ones(21, bool)
    values = np.column_stack([BEAMS.F, BEAMS.X[:, :2]]).T
    for name, column in zip(["mass", "sag", "width", "height"], values, strict=True):
        low, high = (tab.value(limit(f"{name} at {end}")) for end in ("least", "most"))
        within &= (float(low or "-inf") <= column) & (column <= float(high or "inf"))
    assert np.flatnonzero(within).tolist() == rows
    assert tab.text("#count") == f"{len(rows)} of 21 designs within the limits"
    assert coloured(tab) == coloured(tab, "variables") == listed(tab) == rows
    assert holds(tab.download(), BEAMS, rows)


def test_hover_shows_a_design_in_every_view_and_a_click_keeps_it(either):
    tab = either
    assert "to within 0.05 in mass and 0.05 in sag" in tab.text("#proof")
    tab.mouse(pixel(tab, "objectives", BEAMS.F[6]))
    assert design(tab) == {
        **{"mass": "0.09", "sag": "0.49", "width": "0.45399 | 0 to 2"},
        **{"height": "0.891007 | -1 to 1", "grade": GRADES[6], "finish": "bare"},
        **{"price": "106", "life": "1", "heat": "52 | ≤ 80"},
    }
    ring = tab.centre("#variables-marks .ring")
    assert ring == pytest.approx(pixel(tab, "variables", BEAMS.X[6, :2]), abs=1.5)
    tab.mouse("down", "up", pixel(tab, "variables", BEAMS.X[15, :2]))
    assert tab.value("#row") == "15"
    (x0, y0), (x1, y1) = on_axis(tab, "mass", 0.81), on_axis(tab, "sag", 0.01)
    tab.mouse((0.8 * x0 + 0.2 * x1, 0.8 * y0 + 0.2 * y1))
    assert tab.value("#row") == "18"
    tab.mouse(tab.centre("h1"))
    assert tab.value("#row") == "6" and tab.texts("#list .kept button") == ["6"]


def test_a_limit_that_was_typed_without_enter_counts_with_a_rectangle(either):
    tab = either
    tab.fill(limit("width at most"), "0.6")
    brush(tab, "objectives", (0.05, 0.7), (0.45, -0.07))
    assert float(tab.value(limit("mass at most"))) == pytest.approx(0.45, abs=0.01)
    assert tab.value(limit("sag at least")) == ""
    all_agree(tab, [5, 6, 7, 8])
    tab.fill(limit("mass at most"), "0.01")  # the rectangle is later, so it wins
    brush(tab, "objectives", (0.08, 0.7), (0.45, -0.07))
    all_agree(tab, [6, 7, 8])
    tab.fill(limit("width at most"), "0.55")
    assert holds(tab.download(), BEAMS, [6, 7])
    tab.click("#clear")
    assert tab.text("#count") == "21 designs"


def test_a_drag_along_a_parallel_axis_takes_what_it_covered(either):
    tab = either
    tab.drag(on_axis(tab, "height", 0.48), on_axis(tab, "height", -0.03))
    all_agree(tab, list(range(14, 21)))
    tab.mouse(on_axis(tab, "height", 0.8), "down", "up")  # a click lifts the limit
    # From the very place of one label to that of another.
    at = {"grade": (np.arange(12) + 0.4) / 11.8, "finish": (np.arange(2) + 0.4) / 1.8}
    tab.drag(on_axis(tab, "grade", at["grade"][1]), on_axis(tab, "grade", at["grade"][3]))
    assert coloured(tab) == [1, 2, 3, 13, 14, 15]
    tab.drag(on_axis(tab, "grade", at["grade"][11]), on_axis(tab, "grade", at["grade"][0]))
    assert tab.text("#count") == "21 designs"
    tab.drag(on_axis(tab, "finish", at["finish"][1]), on_axis(tab, "finish", 0.6))
    assert coloured(tab) == list(range(1, 21, 2))
    assert tab.texts(".options label:not(:has(:checked))") == ["bare"]


def test_resetting_the_axes_gives_the_range_of_the_quantity_now_shown(either):
    tab = either
    tab.choose("objectives-x", "price")
    whole = pytest.approx([99, 121, -0.05, 1.05])
    for way in ("button", "double click"):
        tab.click("#objectives [data-title=Zoom]")
        brush(tab, "objectives", (105, 0.8), (110, 0.2), until="plotly_relayout")
        assert ranges(tab) == pytest.approx([105, 110, 0.2, 0.8], abs=0.1)
        if way == "button":
            tab.click("#objectives [data-title='Reset axes']")
        else:  # as Plotly reports it, since two real clicks may be too slow on a busy machine
            tab.run("() => { document.getElementById('objectives').emit('plotly_doubleclick') }")
            tab.settle()
        assert ranges(tab) == whole
    assert tab.text("#count") == "21 designs"


def test_a_typed_number_is_read_as_meant_or_refused(either):
    tab, box = either, limit("price at most")
    tab.fill(box, "102,5\n")
    assert tab.value(box) == "102.5" and coloured(tab) == [0, 8, 16]
    for typed, complaint in {"2e": "“2e” is not a number", "1,250": "may be 1.25 or 1250"}.items():
        tab.fill(box, f"{typed}\n")
        assert complaint in tab.text("#limits")
        assert tab.value(box) == "102.5" and coloured(tab) == [0, 8, 16]
    tab.fill(box, " \n")
    assert tab.text("#count") == "21 designs" and "may be" not in tab.text("#limits")
    # Row 6 has 0.4539905 and 0.8910065, of which one is shown too low and one too high.
    for words in ("width at most", "width at least"):
        tab.fill(limit(words), "0.45399\n")
    tab.fill(limit("height at least"), "0.891007\n")
    assert coloured(tab) == [6]


def test_the_spellings_of_numbers(beams):
    script = """([selector, texts]) => texts.map(text => {
        const box = Object.assign(document.querySelector(selector), {value: text});
        box.dispatchEvent(new Event("change"));
        return box.parentNode.innerText.includes("unchanged") ? null : Number(box.value);
    })"""
    spellings = {"\u22121,5e-3": -0.0015, "1 234,5": 1234.5, "1,234.6": 1234.6, "1.250": 1.25}
    spellings |= {"0,125": 0.125, "1,234,567": 1234567, ".5": 0.5}
    spellings |= dict.fromkeys(["1.2.3", "0x10", "1e999", "5 kg", "-"])
    assert beams.run(script, [limit("price at most"), list(spellings)]) == [*spellings.values()]


def test_an_undefined_value_meets_no_limit_and_sorts_last(beams):
    beams.fill(limit("life at most"), "0\n")
    assert coloured(beams) == [0, 1, 2, 4, 5]
    beams.click("#clear")
    for first in (0, 20):
        beams.click("#list th button", "life")
        assert listed(beams)[0] == first
        beams.click("#next")
        assert listed(beams)[-1] == 3 and "undefined" in beams.table("#list")[-1]


def test_twelve_long_labels(either):
    tab = either
    tab.choose("colour", "grade")
    tab.choose("variables-y", "grade")
    assert tab.texts("#legend > span") == list(GRADES)
    script = "s => [...document.querySelectorAll(s)].map(each => getComputedStyle(each)"
    swatches = tab.run(f"{script}.backgroundColor)", "#legend .swatch")
    assert len(set(swatches)) == 12
    assert tab.run(f"{script}.fill)", "#objectives .point")[:12] == swatches
    below = """() => document.getElementById('legend').getBoundingClientRect().top
        - document.getElementById('objectives').getBoundingClientRect().bottom"""
    assert tab.run(below) >= 0
    for selector in ("#limits .limit > span", "#design td"):
        for name in ("mass", "height", "finish"):
            assert tab.box(selector, name)[2] > 60  # pixels wide
    # Where they are cut short, what tells them apart stays.
    for selector in ("#variables .ytick", "#parallel .axis:nth-of-type(8) .tick"):
        assert [re.search(r"\d+", text)[0] for text in tab.texts(selector)] == [
            str(i) for i in range(12)
        ]


def test_the_list_sorts_and_pages_the_selected_designs(either):
    tab, price = either, BEAMS.outputs["price"]
    tab.fill(limit("mass at least"), "0.05\n")
    by_price = sorted(range(5, 21), key=price.__getitem__)
    tab.click("#list th button", "price")
    assert listed(tab) == by_price[:12] and tab.text("#list-place") == "1 to 12 of 16"
    tab.click("#list th button", "price")
    tab.click("#next")
    assert listed(tab) == by_price[3::-1]
    tab.click("#list tbody button", str(row := by_price[2]))
    tab.mouse(tab.centre("h1"))
    assert tab.value("#row") == str(row) and design(tab)["price"] == f"{price[row]:g}"
    tab.fill("#row", f"{by_price[-1]}\n")  # the list turns to the design that is kept
    assert listed(tab) == by_price[::-1][:12]


def test_pinned_designs_stand_side_by_side(either):
    tab = either
    tab.click("#pin")  # the knee
    tab.click(limit("Pin row 4"))
    tab.fill("#row", "20\n")
    tab.click("#pin")
    tab.fill(limit("mass at most"), "0.1\n")  # pins outlast limits
    shown = {
        row[0]: [" ".join(cell.split()) for cell in row[1:]] for row in tab.table("#comparison")
    }
    assert shown["mass"] == ["0.25", "0.04 -84%", "1 +300%", ""]
    assert shown["heat"] == ["60", "48", "80", "≤ 80"]
    assert tab.texts("#comparison .active") == ["80"]
    assert tab.texts("#comparison .best") == ["0.04-84%", "0-0.25"]
    assert tab.texts("#objectives-marks .tag") == ["10", "4", "20"]
    assert holds(tab.download("#download-pinned"), BEAMS, [10, 4, 20])
    tab.click("#differences")
    assert "finish" in shown and "finish" not in tab.text("#comparison")
    tab.click(limit("Unpin row 10"))
    assert tab.texts("#comparison thead button:first-child") == ["row 4", "row 20"]


def test_one_button_brings_back_the_first_view(tab):
    def everything():
        tab.mouse(tab.centre("h1"))
        script = (
            "() => [...document.querySelectorAll('input, select')].map(e => [e.value, e.checked])"
        )
        tool = "() => document.getElementById('objectives')._fullLayout.dragmode"
        return tab.text("body"), tab.run(script), ranges(tab), coloured(tab), tab.run(tool)

    tab.show(BEAMS)
    first = everything()
    tab.page.keyboard.down("Shift")
    tab.mouse(pixel(tab, "objectives", BEAMS.F[3]), "down", "up")
    tab.page.keyboard.up("Shift")
    assert tab.texts(".tag") == ["3", "3"]
    tab.click("#objectives [data-title=Zoom]")
    brush(tab, "objectives", (0.1, 0.8), (0.5, 0.2), until="plotly_relayout")
    tab.choose("variables-x", "heat")
    tab.choose("colour", "none")
    tab.click("#list th button", "sag")
    tab.click(".options label", "bare")
    tab.fill(limit("mass at most"), "2e\n")
    assert all(now != then for now, then in zip(everything(), first, strict=True))
    tab.click("#reset")
    assert everything() == first


def test_on_a_phone_a_swipe_scrolls_and_a_tap_shows_the_values(phone):
    tab = phone
    fingers = tab.page.context.new_cdp_session(tab.page)
    assert tab.run("() => document.documentElement.scrollWidth") == 390
    tab.choose("colour", "grade")
    assert tab.box("#legend")[2] > 350  # long labels get the whole width
    for place in (lambda: tab.centre("#objectives"), lambda: on_axis(tab, "sag", 0.7)):
        (x, y), before = place(), tab.run("() => scrollY")
        for kind, up in [("Start", 0), ("Move", 40), ("Move", 80), ("Move", 120), ("Move", 120)]:
            touch = {"type": f"touch{kind}", "touchPoints": [{"x": x + up / 4, "y": y - up}]}
            fingers.send("Input.dispatchTouchEvent", touch)
        fingers.send("Input.dispatchTouchEvent", {"type": "touchCancel", "touchPoints": []})
        tab.settle()
        assert tab.run("() => scrollY") > before + 50 and tab.text("#count") == "21 designs"
    tab.run("() => scrollTo(0, 0)")
    tab.page.touchscreen.tap(*np.add(pixel(tab, "objectives", BEAMS.F[19]), [0, -20]))
    tab.page.wait_for_function("document.getElementById('row').value == 19")
    ring, card, value = (
        tab.page.locator(selector).bounding_box()
        for selector in ("#objectives-marks .ring", "#card", "#design td:text-is('0.9025')")
    )
    assert 0 < ring["y"] < card["y"] - ring["height"] < value["y"] < 760 - value["height"]


def test_an_unfinished_run_says_what_was_asked_proved_and_examined(tab):
    advice = f"{report._MESSAGES['time_limit']} The gap is not narrowing."
    changes = {"status": "time_limit", "message": advice, "_within": (2.0, None)}
    tab.show(
        replace(BEAMS, gap=np.array([0.5, 0.25]), assumptions=("It has <one> root.",), **changes)
    )
    banner = tab.text("#banner")
    assert banner.startswith("This run did not finish: its time ran out.")
    assert "Asked: minimise mass and sag, with mass at most 2." in banner
    assert tab.text("#findings") == "The gap is not narrowing."
    assert "Assumed: It has <one> root." in banner and "resume" not in banner
    table = tab.table("#examined")
    for row in (["mass", "0.125", "0.5"], ["heat", "≤ 80"], ["width", "0 to 2"]):
        assert row in table
    assert ["finish", "bare; painted"] in table
    tab.click("#examined details summary")
    assert advice in tab.text("#banner")


def test_an_infeasible_run_names_its_bounds_and_constraints(tab, tmp_path):
    short = pbbjax.Constraint(lambda v: v["length"], upper=1.2, name="<short>")
    pbbjax.run(RODS.replace(constraints=[*RODS.constraints, short])).save(tmp_path / "none.npz")
    tab.show(result := pbbjax.load(tmp_path / "none.npz"))
    assert tab.text("#verdict") == "The requirements cannot be met."
    assert tab.text("#proof").startswith("Proved: no design meets")
    assert "reach at least 1.5 and <short> at most 1.2" in tab.text("#findings")
    table = tab.table("#examined")
    assert table[1:4] == [
        ["reach", "≥ 1.5", "in conflict"],
        ["<short>", "≤ 1.2", "in conflict"],
        ["room[0]", "≤ 3", ""],
    ]
    assert ["length", "1 to 2", f"{result.nearest['length']:.6g}"] in table
    assert ["metal", "steel; =carbon, woven; lead", result.nearest["metal"]] in table
    assert "First view" not in tab.text("body")


def test_names_stay_text_and_numbers_stay_whole_in_the_download(tab):
    names = ("</script><script>throw 1</script>", "<b>a</b> &amp; $x$", "=1+1", 'a,"b"\n%{x}')
    odd = [0.0, -0.0, 1e-5, -1.5e-7, 1e-4, 3.0, 1e15, 1e16, 1.2e100, 5e-324, np.nan, -np.inf, 0.1]
    result = made(
        CONVEX[::5],
        CONCAVE[::5],
        name=names[0],
        objective_names=names[:2],
        variable_names=names[2:],
        outputs={"odd": np.resize(odd, 21), "<i>": np.resize(["@sum", "<u>x", "é\n"], 21)},
    )
    tab.show(result)
    assert tab.run("() => document.title") == tab.text("h1") == names[0]
    assert tuple(tab.texts("#design td:first-child")[:4]) == names
    assert tuple(tab.texts("#list th button")[1:5]) == names
    assert tuple(tab.texts("#objectives :is(.xtitle, .ytitle)")) == names[:2]
    tab.choose("variables-x", "<i>")
    assert "<u>x" in tab.texts("#variables .xtick") and "<u>x" in tab.texts("#parallel .tick")
    assert tab.texts("b, i, u") == []
    result.to_csv(whole := io.StringIO())
    assert tab.download() == whole.getvalue() and whole.getvalue().startswith("'=1+1,")


def test_only_a_proved_result_has_a_band(tab):
    bands = """() => document.getElementById('objectives').data
        .filter(trace => trace.name == 'band').map(trace => trace.x)"""
    tab.show(replace(BEAMS, F=BEAMS.F * [1, 100], front_bounds=BEAMS.front_bounds * [1, 100]))
    tab.choose("objectives-x", "sag")
    assert tab.run(bands) == []
    tab.choose("objectives-y", "mass")
    assert min(filter(None, tab.run(bands)[0])) == -5
    tab.show(replace(BEAMS, certified=False))
    assert tab.text("#proof").startswith("Nothing is proved")
    assert tab.run(bands) == [] and "orange" not in tab.text("body")


def test_one_design_in_the_frame_that_a_notebook_shows(tab, tmp_path):
    page = made([[3.0]], [[1.0]]).to_html()._repr_html_()
    (path := tmp_path / "notebook.html").write_bytes(b"<meta charset=utf-8>" + page.encode())
    tab.showing = None
    tab.visit(path.as_uri())
    frame = tab.page.frame_locator("iframe")
    frame.locator("body[data-ready]").wait_for()
    assert frame.locator("#design td").all_text_contents() == ["f0", "3", "", "x0", "1", ""]
    with tab.page.expect_download() as download:
        frame.locator("#download").click()
    assert download.value.path().read_text() == "x0,f0\n1.0,3.0\n"


def test_ten_thousand_designs(tab):
    F = np.random.default_rng(0).dirichlet(np.ones(3), 10_000)
    F[77] = [0.9, 0.9, 0]  # apart from the rest
    tab.show(result := made(F))
    assert tab.run("() => document.getElementById('objectives').data.at(-1).type") == "scattergl"
    tab.mouse(pixel(tab, "objectives", F[77, :2]))
    assert tab.value("#row") == "77"
    brush(tab, "objectives", (0.2, 0.5), (0.4, 0.1))
    low, high = (
        [float(tab.value(limit(f"f{i} at {end}"))) for i in (0, 1)] for end in ("least", "most")
    )
    rows = np.flatnonzero(((F[:, :2] >= low) & (F[:, :2] <= high)).all(axis=1))
    assert 1400 < len(rows) < 1800 and holds(tab.download(), result, rows)
    tab.show(result, webgl=False)
    assert len(coloured(tab)) == 1500 and "points and lines are a sample" in tab.text("#together")
    assert tab.text("#count") == "10,000 designs"


def test_any_of_twenty_thousand_variables_is_found_by_name(tab):
    X = np.random.default_rng(0).random((11, 20_000)).round(3)
    tab.show(result := made(CONVEX[::10], X))
    assert tab.run("() => document.querySelectorAll('*').length") < 4000
    assert "and 19,900 more" in tab.text("#design")
    tab.fill("#find", "x19999")
    assert design(tab)["x19999"] == f"{X[5, -1]:g}"
    tab.fill(limit("x19999 at most"), "0.5\n")
    tab.choose("variables-x", "x19999")
    tab.fill("#find", "x77")  # what is in use stays
    assert tab.texts("#variables .xtitle") == ["x19999"] and "x19999" in tab.texts(".axis-title")
    assert tab.value(limit("x19999 at most")) == "0.5"
    assert holds(tab.download(), result, np.flatnonzero(X[:, -1] <= 0.5))


def test_labels_and_limits_of_a_real_run(tab):
    result, carbon = pbbjax.run(RODS), "=carbon, woven"
    metal = result._slots[-1]._replace(labels=("<i>steel</i>", carbon, "lead"))
    tab.show(result := replace(result, _slots=(*result._slots[:-1], metal)))
    tab.mouse(pixel(tab, "objectives", result.F[result.best("extension")]))
    shown = design(tab)
    assert [shown[name] for name in ("metal", "bore", "rods")] == [
        *("<i>steel</i>", "0.025", "3 | 1 to 3")
    ]
    assert re.fullmatch(r"1\.5\d* \| ≥ 1\.5", shown["reach"]) and shown["room[1]"] == "0.025 | ≤ 1"
    assert tab.text("#active") == "At a limit: reach, room[0]"
    assert "<i>steel</i>" in tab.texts("#legend > span")
    tab.click(".options label", "<i>steel</i>")
    rows = [row for row in range(len(result.F)) if result.design(row)["metal"] == carbon]
    assert coloured(tab, "variables") == rows
    text = tab.download()
    assert holds(text, result, rows) and f'"\'{carbon}"' in text
