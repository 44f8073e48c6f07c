"""Which nodes of a graph are sums of functions of one variable each.

The answer may be "no" for a node that is separable, and is never "yes" for one that is not.
"""

from typing import NamedTuple

from pbbjax.graph.nodes import Program, supports


class Form(NamedTuple):
    """How a node depends on x."""

    variables: int  # how many it may depend on
    separable: bool
    linear: bool

    @property
    def is_sum(self) -> bool:
        return self.separable and self.variables > 1


def forms(program: Program) -> list[Form]:
    known: list[Form] = []
    for (op, operands, _), mask in zip(program.nodes, supports(program.nodes), strict=True):
        parts, variables = [known[x] for x in operands], mask.bit_count()
        affine = (
            op in ("add", "sub", "neg", "variable")
            or (op == "mul" and not (parts[0].variables and parts[1].variables))
            or (op == "div" and not parts[1].variables)
        )
        separable = variables <= 1 or (affine and all(part.separable for part in parts))
        linear = not variables or (affine and all(part.linear for part in parts))
        known.append(Form(variables, separable, linear))
    return known
