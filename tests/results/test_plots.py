"""Choosing objectives, colours, overlays, breaks and the scatter matrix."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from results.test_results import CONCAVE, CONVEX, axes, drawn, labels, made, scaled
from rods import RODS

import pbbjax

FIVE = np.random.default_rng(0).dirichlet(np.ones(5), 300)


def solid(ax):
    """The parts of the band that are drawn at full strength."""
    band = ax.collections[0]
    strength = band.get_facecolor()[:, 3]
    assert strength[0] < 0.2 and (strength[1:] == 1).all()
    return band.get_paths()[1:]


@pytest.mark.parametrize("signs", [(1, 1), (-1, 1e6)])
def test_the_band_is_faint_across_a_break(signs):
    t = np.linspace(0, 0.3, 31)
    F = np.vstack([np.column_stack([t, 1 - t]), np.column_stack([0.7 + t, 0.7 - t])])[:-1]
    F[31:, 1] -= 0.01
    result = scaled(made(F), signs)
    ax = replace(result, gap=0.05 * np.abs(signs)).plot(axes())
    in_break, beside = (np.array([[0.5, 0.68], [0.14, 0.84]]) * signs).tolist()
    assert ax.collections[0].get_paths()[0].contains_point(in_break)
    assert [part.contains_point(in_break) for part in solid(ax)] == [False, False]
    assert [part.contains_point(beside) for part in solid(ax)] == [True, False]
    assert len(solid(made(CONVEX).plot(axes()))) == 1


def test_two_of_five_objectives_have_their_own_band():
    ax = drawn(made(FIVE).plot(axes(), objectives=["f3", 1]))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("f3", "f1")
    assert (ax.collections[1].get_offsets() == FIVE[:, [3, 1]]).all()
    probes, pair = np.random.default_rng(1).uniform(-0.1, 0.2, (2000, 2)), FIVE[:, [3, 1]]
    allowed, beaten = ((a <= probes[:, None]).all(2).any(1) for a in (pair - 0.05, pair))
    assert (ax.collections[0].get_paths()[0].contains_points(probes) == allowed & ~beaten).all()


def test_one_of_five_objectives_has_the_interval_of_its_optimum():
    ax = scaled(made(FIVE), [1, -1, 1, 1, 1]).plot(axes(), objectives="f1")
    ends = ax.collections[0].get_paths()[0].get_extents().intervalx
    assert np.allclose(ends, np.array([0, 0.05]) - FIVE[:, 1].min())


def test_colours_follow_a_variable():
    result = made(CONVEX, CONCAVE, variable_names=("$\\bad^$", "b"))
    ax = drawn(result.plot(axes(), color_by="$\\bad^$", cmap="gray"))
    assert np.allclose(ax.collections[1].get_facecolor()[:, 0], CONCAVE[:, 0], atol=0.005)
    assert ax.figure.axes[1].get_ylabel() == "$\\bad^$"


def test_matplotlib_keywords_reach_the_markers():
    ax = made(CONVEX).plot(axes(), label="$\\bad^$", color="red", markersize=3, alpha=0.5, lw=2)
    dots = drawn(ax).collections[1]
    assert tuple(dots.get_facecolor()[0]) == to_rgba("red", 0.5)
    assert (dots.get_sizes()[0], dots.get_linewidth()[0]) == (9, 2)
    assert labels(ax) == ["proved band of $\\bad^$", "$\\bad^$"]
    assert made(CONVEX).plot(axes(), marker="x").collections[1].get_linewidth()[0] > 0


def test_hollow_markers_and_colours_from_an_array():
    ax = drawn(made(CONVEX).plot(axes(), color="red", mfc="none"))
    assert len(ax.collections[1].get_facecolor()) == 0
    assert tuple(ax.collections[1].get_edgecolor()[0]) == to_rgba("red")
    assert ax.lines[0].get_markerfacecolor() == "none"
    dots = made(CONVEX).plot(axes(), c=np.arange(101), cmap="gray").collections[1]
    assert np.allclose(dots.get_facecolor()[:, 0], np.arange(101) / 100, atol=0.005)


def test_in_space_the_front_faces_the_eye_and_overlays_fit():
    ax = scaled(made(FIVE[:, :3]), [1, -1, 1]).plot(axes(projection="3d"))
    drawn(scaled(made(FIVE[:, :3]), [3, -3, 3]).plot(ax))
    assert [axis.get_inverted() for axis in (ax.xaxis, ax.yaxis, ax.zaxis)] == [False, True, False]
    assert ax.get_ylim()[1] < -3 * FIVE[:, 1].max()


def test_overlays_can_be_told_apart():
    ax = made(CONVEX).plot(axes())
    made(CONCAVE).plot(ax)
    made(CONCAVE, certified=False).plot(ax, label="rough")
    first, second, third = (ax.collections[i] for i in (1, 3, 4))
    assert len({tuple(dots.get_facecolor()[0]) for dots in (first, second, third)}) == 3
    assert len({dots.get_paths()[0].vertices.tobytes() for dots in (first, second, third)}) == 3
    assert len(set(labels(drawn(ax)))) == 5
    assert ax.get_title() == "3 results; not proved: rough"
    ax.clear()
    assert made(CONVEX).plot(ax).get_title() == "converged, 101 designs"


def test_parallel_axes_end_at_the_front_and_are_shared():
    ax = made(FIVE).plot(axes())
    assert [float(text.get_text()) for text in ax.texts[:2]] == pytest.approx(
        [FIVE[:, 0].min(), FIVE[:, 0].max()], rel=1e-3
    )
    heights = np.array(ax.collections[1].get_segments())[..., 1]
    assert len(heights) == 60 and "60 designs are drawn" in ax.get_xlabel()
    assert np.allclose([heights.min(axis=0), heights.max(axis=0)], [[0], [1]])
    made(FIVE[:1] * 0 + 2 * FIVE.max(axis=0) - FIVE.min(axis=0), certified=False).plot(ax)
    assert np.allclose(ax.collections[-1].get_segments()[0][:, 1], 2) and ax.get_ylim()[1] > 2


def test_the_matrix_has_every_pair():
    names = tuple(f"$\\bad_{i}^$" for i in range(5))
    result = made(FIVE, objective_names=names, name=names[0])
    figure = result.plot_matrix(Figure(dpi=30), objectives=[4, 0, 2], color_by="x1")
    made(FIVE[:9], objective_names=names, certified=False).plot_matrix(figure, objectives=[4, 0, 2])
    for ax, pair in zip(figure.axes[:3], [[4, 0], [4, 2], [0, 2]], strict=True):
        _, first, second = ax.collections
        assert (first.get_offsets() == FIVE[:, pair]).all() and len(second.get_offsets()) == 9
    assert drawn(figure.axes[2]).get_xlabel() == names[0]
    assert "not proved" in figure.get_suptitle() and len(figure.legends) == 1
    with pytest.raises(ValueError, match="other axes"):
        result.plot_matrix(figure)
    with pytest.raises(ValueError, match="two objectives"):
        result.plot_matrix(objectives=[0])
    empty = made(FIVE[:0], status="infeasible").plot_matrix(Figure())
    assert empty.axes[0].texts[0].get_text() == "No point is feasible."


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"objectives": ["mass"]}, "unknown name 'mass'.*f0, f1"),
        ({"objectives": [0, 0]}, "different"),
        ({"objectives": []}, "one or more"),
        ({"color_by": "mass"}, "unknown name 'mass'.*x0"),
        ({"color_by": 0}, "must be a name"),
        ({"color": "x0"}, "color_by="),
        ({"color": "red", "color_by": "x0"}, "one colour"),
        ({"colour": "red"}, "'colour' is not a keyword"),
        ({"marker": "s"}, "have lines"),
    ],
)
def test_bad_keywords_are_explained_before_anything_is_drawn(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        made(FIVE).plot(ax := axes(), **options)
    assert not ax.has_data()


def test_choices_are_drawn_by_label():
    result = pbbjax.run(RODS)
    ax = drawn(result.plot(axes(), color_by="metal"))
    keys = dict(zip(labels(ax)[1:], (line.get_color() for line in ax.lines), strict=True))
    assert list(keys) == ["metal: steel", "metal: =carbon, woven"]
    for row, colour in enumerate(ax.collections[1].get_facecolor()):
        assert (colour == keys[f"metal: {result.design(row)['metal']}"]).all()
    ax = drawn(result.plot_boxes(axes(), ["bore", "rods"]))
    assert [text.get_text() for text in ax.get_xticklabels()] == ["0.01", "0.016", "0.025"]
    assert (ax.get_yticks() % 1 == 0).all()
    assert result.plot(axes(), color_by="reach").figure.axes[1].get_ylabel() == "reach"


def test_an_overlay_follows_the_names_on_the_axes():
    first = replace(made(CONVEX), objective_names=("mass", "sag"))
    second = replace(made(CONVEX * [1, 2]), objective_names=("sag", "mass"))
    ax = second.plot(first.plot(axes()))
    panel = second.plot_matrix(first.plot_matrix(Figure())).axes[0]
    for each in (ax, panel):
        assert (each.get_xlabel(), each.get_ylabel()) == ("mass", "sag")
        assert (each.collections[-1].get_offsets() == second.F[:, ::-1]).all()
    ax.clear()
    assert second.plot(ax).get_xlabel() == "sag"
