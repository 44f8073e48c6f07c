"""A run that does not close says where it is heading."""

import itertools

import numpy as np
import pytest

import pbbjax
from pbbjax.search.engine import Engine
from pbbjax.solve.outlook import Mark, Outlook
from pbbjax.solve.progress import Meter

FRONT = np.array([[0.0, 5, 10], [10, 5, 0]])


def after(seconds, gap, full=lambda t: 0, values=lambda t: FRONT):
    outlook = Outlook()
    for t in np.linspace(0, seconds, 201)[1:]:
        outlook.note(Mark(t, values(t), np.full(2, 0.1 * gap(t)), np.full(2, 0.1), full(t)))
    return outlook


@pytest.mark.parametrize(
    ("gap", "words", "remark"),
    [
        (lambda t: 620 / t, "take about 10 minutes more.", "about 10 minutes to go"),
        (lambda t: (50 / t) ** 2, "take about 30 seconds more.", "about 30 seconds to go"),
        (lambda t: (3 * 86400 / t) ** 0.5, "take about 3 days more.", "getting nowhere"),
        (lambda t: 1e200 / t**0.1, "take years more.", "getting nowhere"),
        (lambda t: 3000, "is not narrowing", "getting nowhere"),
        (lambda t: np.inf, "is not narrowing", "getting nowhere"),
    ],
)
def test_the_time_to_go_is_that_at_which_the_gap_would_close(gap, words, remark):
    outlook = after(20, gap)
    assert words in outlook.sentences(proves=True) and outlook.remark() == remark
    assert words not in outlook.sentences(proves=False)


def test_the_box_limit_is_foretold_unless_the_proof_comes_first():
    doomed = after(20, lambda t: 1e6 / t, full=lambda t: t / 260)
    assert doomed.remark() == "getting nowhere, box_limit in about 4 minutes"
    assert "max_boxes would stop it in about 4 minutes" in doomed.sentences(True)
    assert "box" not in after(20, lambda t: 50 / t, full=lambda t: t / 260).sentences(True)
    assert after(2, lambda t: 1e6 / t, full=lambda t: t / 260).remark() == ""


def test_designs_count_as_improving_only_by_more_than_the_tolerance():
    def said(values):
        return after(20, lambda t: 9, values=values).sentences(False)

    assert "stopped improving" in said(lambda t: FRONT - 0.001 * t)
    assert "stopped improving" in said(lambda t: FRONT - min(t, 5))
    assert "still improving, by up to 7 times" in said(lambda t: FRONT - 0.7 * (t > 15))
    assert "the first was found" in said(lambda t: FRONT[:, : 3 * (t > 15)])
    assert said(lambda t: FRONT[:, :0]) == ""


def test_a_run_that_is_cut_short_tells_its_summary_and_its_progress_line(monkeypatch, capsys):
    clock, update = itertools.count(), Meter.update
    monkeypatch.setattr(Engine, "searched", property(lambda _: 1e6 * next(clock)))
    monkeypatch.setattr(Meter, "update", lambda meter, *news: (update(meter, *news), meter._show()))
    problem = pbbjax.problems.get("kursawe")
    result = pbbjax.run(problem, rtol=1e-6, max_iterations=4, progress=True)
    for text in (str(result), result._repr_html_()):
        assert "The designs " in text and "present rate" in text
    assert "getting nowhere: gap" in capsys.readouterr().err
