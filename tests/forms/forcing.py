"""Makes runs bound all their boxes by forms."""

from contextlib import contextmanager
from unittest import mock

from pbbjax.search import race
from pbbjax.search.auto_state import Choice
from pbbjax.search.bounder import Bounder


@contextmanager
def forms_alone(degree):
    choice = Choice(degree, degree, float("inf"))
    with (
        mock.patch.object(Bounder, "reconsidered", lambda *_: choice),
        mock.patch.object(race, "is_due", lambda *_: False),
    ):
        yield
