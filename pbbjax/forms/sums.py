"""Linear steps with constant weights, gathered so that a whole chain of them is one step."""

from typing import NamedTuple

from pbbjax.forms.polynomials import Algebra, Form
from pbbjax.rounding.steps import MOST_TERMS, NEGLIGIBLE

_LEAST, _MOST = 1e-100, 1e100  # of a weight, so that a product of two stays a normal number


def is_moderate(number: float) -> bool:
    return _LEAST < abs(number) < _MOST


class Sum(NamedTuple):
    """Of weighted forms, where None is the number 1.

    Each has a weight, and a mass: what the weight would be if nothing had cancelled. The weight
    errs by at most `roundings` times 2**-53 of the mass.
    """

    terms: dict[Form | None, tuple[float, float]]
    roundings: int = 0

    @staticmethod
    def of(form: Form) -> "Sum":
        return Sum({form: (1.0, 1.0)})

    @staticmethod
    def constant(number: float) -> "Sum":
        return Sum({None: (number, abs(number))} if number else {})

    @property
    def forms(self) -> list[Form]:
        return [form for form in self.terms if form is not None]

    @property
    def is_full(self) -> bool:
        """Whether it has to become a form before any further step."""
        extreme = not all(is_moderate(mass) for _, mass in self.terms.values())
        return extreme or self.roundings + 2 > MOST_TERMS or 2 * len(self.terms) > MOST_TERMS

    @property
    def is_multiple(self) -> bool:
        """Of one form, by a weight that can be multiplied by another."""
        return len(self.terms) == len(self.forms) == 1 and 2 * self.roundings < MOST_TERMS

    def times(self, other: "Sum", algebra: Algebra) -> "Sum":
        """The product of two multiples."""
        ((a, (v, first)),), ((b, (w, second)),) = self.terms.items(), other.terms.items()
        assert a and b
        roundings = self.roundings + other.roundings
        return Sum({algebra.product(a, b): (v * w, first * second)}, roundings + (roundings > 0))

    def scaled(self, factor: float) -> "Sum":
        """By a moderate factor, which may itself be rounded."""
        terms = {a: (w * factor, mass * abs(factor)) for a, (w, mass) in self.terms.items()}
        return Sum(terms, self.roundings + 2)

    def plus(self, other: "Sum", sign: float) -> "Sum":
        terms = dict(self.terms)
        for a, (weight, mass) in other.terms.items():
            before = terms.get(a, (0.0, 0.0))
            terms[a] = before[0] + sign * weight, before[1] + mass
        return Sum(terms, max(self.roundings, other.roundings) + 1)

    def form(self, algebra: Algebra) -> Form:
        forms, constant = self.forms, algebra.constant
        if len(self.terms) == len(forms) == 1 and self.roundings == 0:
            return forms[0]
        # A weight that has cancelled this far is within the rounding that its mass allows for.
        pairs = [*(self.terms[a] for a in forms), self.terms.get(None, (0.0, 0.0))]
        *weights, offset = (constant(w if abs(w) > NEGLIGIBLE * mass else 0.0) for w, mass in pairs)
        masses = [constant(mass) for _, mass in pairs]
        terms = list(zip(weights, forms, strict=True))
        return algebra.combination(terms, offset, algebra.zero, masses)
