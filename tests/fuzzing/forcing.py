"""Makes the default method use one way of bounding, whatever would be faster."""

import contextlib
from unittest import mock

from pbbjax.forms.series import ECONOMY
from pbbjax.graph import switches
from pbbjax.search.auto import rounds
from pbbjax.search.auto.contractors import integer_points, linear_relaxation


def nodes_alone():
    return switches.off("intervals", "taylor_models", "aggregation")


def forms_alone(degree):
    others = (f"degree_{d}" for d in ECONOMY if d != degree)
    return switches.off("intervals", "linear_programs", "aggregation", "logarithms", *others)


def logarithms_alone():
    return switches.off("intervals", "taylor_models", "linear_programs", "aggregation")


@contextlib.contextmanager
def cuts_at_once():
    """Nodes alone, which have cuts and searches of the MIP solver from the root on."""
    with (
        nodes_alone(),
        mock.patch.object(linear_relaxation, "_BEFORE_CUTS", -1e9),
        mock.patch.object(integer_points, "_FIRST", 0),
    ):
        yield


@contextlib.contextmanager
def rounds_at_once(folding=False):
    """Even a small run advances in parts, each with a few boxes and its own piece of the front."""
    small = {
        "FIRST_ROUND": 0,
        "LEAST_BUDGET": 0.01,
        "SMALL_FRONT": 0,
        "_MOST_SHARE": 1e3,
        "YOUNG": 0,
    }
    if folding:
        small |= {"CROWDED": -1, "IN_REACH": 1e300, "_HOPELESS": 1e300, "LEAST_BUDGET": 0.1}
    with (
        mock.patch.multiple(rounds, **small),
        mock.patch.object(rounds.Rounds, "least", lambda self, state: 4),
    ):
        yield
