"""Makes the default method use one way of bounding, whatever would be faster."""

from pbbjax.forms.series import ECONOMY
from pbbjax.graph import switches


def nodes_alone():
    return switches.off("intervals", "taylor_models", "aggregation")


def forms_alone(degree):
    others = (f"degree_{d}" for d in ECONOMY if d != degree)
    return switches.off("intervals", "linear_programs", "aggregation", "logarithms", *others)


def logarithms_alone():
    return switches.off("intervals", "taylor_models", "linear_programs", "aggregation")
