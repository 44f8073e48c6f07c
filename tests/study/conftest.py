import pytest

from pbbjax import solve
from pbbjax.study import summary


@pytest.fixture
def calls(monkeypatch):
    """The keywords of every run that the study starts."""
    made, real = [], solve.run

    def run(problem, **keywords):
        made.append(keywords)
        return real(problem, **keywords)

    monkeypatch.setattr(solve, "run", run)
    return made


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(summary, "_PICTURES", {})
