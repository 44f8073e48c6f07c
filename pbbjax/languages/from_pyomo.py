"""A Pyomo model as ours, and a design back into it. Only a user's own model leads here."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import pyomo.core as pyo
from pyomo.core import expr
from pyomo.core.base.block import BlockData

from pbbjax.graph.nodes import names
from pbbjax.languages import formulae
from pbbjax.languages.algebraic import Algebraic
from pbbjax.languages.functions import Row
from pbbjax.modelling import checks

# Any other kind of component may restrict the variables in a way that is not read.
_UNDERSTOOD = names(
    "Block BooleanVar BuildAction BuildCheck Constraint ContinuousSet Expression ExternalFunction "
    "Objective Param Port RangeSet Set SetOf Suffix Var"
)
_DISJUNCTIVE = 'Apply TransformationFactory("gdp.bigm") or "gdp.hull" first.'
_CURES = {
    "Disjunct": _DISJUNCTIVE,
    "Disjunction": _DISJUNCTIVE,
    "LogicalConstraint": 'Apply TransformationFactory("core.logical_to_linear") first.',
    "DerivativeVar": 'Discretise it first, as with TransformationFactory("dae.finite_difference").',
    "Integral": 'Discretise it first, as with TransformationFactory("dae.finite_difference").',
    "Complementarity": 'Apply TransformationFactory("mpec.simple_nonlinear"), and no other, first.',
    "Arc": 'Apply TransformationFactory("network.expand_arcs") first.',
    "SOSConstraint": 'State it with binary variables; for a Piecewise, pass pw_repn="INC".',
}
_OPERATIONS = (
    (expr.SumExpression, "sum"),
    (expr.ProductExpression, "mul"),
    (expr.DivisionExpression, "div"),
    (expr.PowExpression, "pow"),
    (expr.NegationExpression, "neg"),
    (expr.AbsExpression, "abs"),
    (expr.Expr_ifExpression, "if"),
    (expr.EqualityExpression, "eq"),
    (expr.numeric_expr.MaxExpression, "max"),
    (expr.numeric_expr.MinExpression, "min"),
)


def parse(model: Any) -> Algebraic:
    _require_model(model)
    _require_understood(model)
    reader = _Reader()
    for variable in model.component_data_objects(pyo.Var):
        if not variable.fixed:
            reader.column(variable)
    blocks = list(model.block_data_objects(active=True))
    every = [o for b in blocks for o in b.component_data_objects(pyo.Objective, descend_into=False)]
    if not every:
        raise ValueError("The Pyomo model has no Objective. Add one for each aim.")
    for objective in list(model.component_data_objects(pyo.Objective, active=True)) or every:
        reader.row(objective)
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        reader.row(constraint)
    return reader.model


def assign(model: Any, design: Mapping[str, Any]) -> None:
    """All of the design, or after an error nothing."""
    _require_model(model)
    own = {variable.name: variable for variable in model.component_data_objects(pyo.Var)}
    found = {name: own[name] if name in own else _elsewhere(model, name) for name in design}
    if missing := [name for name, variable in found.items() if variable is None]:
        raise ValueError(
            f"The model has no variable called {checks.listed(missing)}. Pass the model that was "
            "solved, or write its .nl file with symbolic_solver_labels."
        )
    for name, value in design.items():
        if not isinstance(value, numbers.Real):
            raise TypeError(f"{name} is {value!r} in this design, but Pyomo takes only numbers.")
    for name, variable in found.items():
        variable.set_value(design[name], skip_validation=True)


def _elsewhere(model: Any, name: str) -> Any:
    """A variable that is in no ordinary block, such as a `Disjunct`'s indicator."""
    try:
        found = model.model().find_component(name)
    except Exception:  # Pyomo's parser of names has errors of many kinds
        return None
    is_variable = getattr(found, "ctype", None) is pyo.Var and not found.is_indexed()
    return found if is_variable else None


def _require_model(model: Any) -> None:
    if not isinstance(model, BlockData):
        raise TypeError(
            f"Expected a ConcreteModel of pyomo.environ, or one of its blocks; got a "
            f"{type(model).__name__} from {type(model).__module__}."
        )
    if not model.parent_component().is_constructed():
        raise TypeError("This Pyomo model is abstract. Pass model.create_instance(data).")


def _require_understood(model: Any) -> None:
    for block in model.block_data_objects(active=True):
        for component in block.component_objects(active=True, descend_into=False):
            kind = component.ctype.__name__
            if kind == "Suffix" and component.local_name == "sosno" and len(component):
                kind = "SOSConstraint"
            elif kind == "Constraint" and hasattr(component, "_complementarity"):
                kind = "Complementarity"  # all that "mpec.nl" leaves of one is this mark
            elif kind in _UNDERSTOOD or not any(each.active for each in component.values()):
                continue
            cure = _CURES.get(kind, "State it with ordinary constraints, or deactivate it.")
            raise ValueError(
                f"Pyomo's {kind} is not supported, and {component.name} is one. {cure}"
            )


class _Reader:
    def __init__(self) -> None:
        self.model = Algebraic()
        self._formulae = self.model.formulae
        # By identity. Each object is held, so that no other can come to have its id.
        self._columns: dict[int, tuple[int, Any]] = {}
        self._terms: dict[int, tuple[int, Any]] = {}

    def column(self, variable: Any) -> int:
        if id(variable) in self._columns:
            return self._columns[id(variable)][0]
        model, name = self.model, variable.name
        if name in model.columns:
            raise ValueError(f"Two variables are called {name}. Is one from another model?")
        *ends, step = variable.domain.get_interval()
        if step not in (0, 1) or (step and any(end % 1 for end in ends if end is not None)):
            raise ValueError(
                f"The domain {variable.domain} of {name} is not supported. Use Reals, Integers or "
                "Binary, with bounds."
            )
        j = model.column(name)
        model.lower[j], model.upper[j], model.whole[j] = *_ends(*variable.bounds), step == 1
        self._columns[id(variable)] = j, variable
        return j

    def row(self, component: Any) -> None:
        row = self.model.add(Row(component.name))
        try:
            if component.ctype is pyo.Objective:
                body, row.maximize = component.expr, not component.is_minimizing()
            else:
                lower, body, upper = component.to_bounded_expression(evaluate_bounds=True)
                row.lower, row.upper = _ends(lower, upper)
            self._fill(row, body)
        except (ValueError, ArithmeticError) as error:
            raise ValueError(f"In {row.name}: {error}") from error

    def _fill(self, row: Row, body: Any) -> None:
        """Multiples of variables go into the matrix. Nothing is multiplied out, as that rounds."""
        for part in body.args if isinstance(body, expr.SumExpression) else [body]:
            factor, other = part.args if type(part) is expr.MonomialTermExpression else (1, part)
            if _is_free(other):
                self.model.enter(row, self.column(other), _number(factor))
            else:
                row.terms.append(self._formulae.finite(self._term(part)))

    def _term(self, root: Any) -> int:
        """Without recursion, and with each shared expression read once."""
        terms, pending = self._terms, [(root, list[Any]())]
        while pending:
            node, args = pending.pop()
            if id(node) in terms:
                continue
            if args:
                term = self._operation(node, [terms[id(arg)][0] for arg in args])
            elif _is_free(node):
                term = self._formulae.variable(self.column(node))
            elif hasattr(node, "is_expression_type") and node.is_expression_type() and node.nargs():
                args = list(node.args)
                pending += [(node, args), *((arg, []) for arg in reversed(args))]
                continue
            else:
                term = self._formulae.constant(_number(node, finite=False))
            terms[id(node)] = term, node
        return terms[id(root)][0]

    def _operation(self, node: Any, operands: list[int]) -> int:
        apply = self._formulae.apply
        if node.is_named_expression_type():
            return operands[0]
        for kind, op in _OPERATIONS:
            if isinstance(node, kind):
                return apply(op, *operands)
        if isinstance(node, expr.InequalityExpression):
            return apply("lt" if node.strict else "le", *operands)
        if isinstance(node, expr.RangedExpression):
            sides = zip(node.strict, operands, operands[1:], strict=False)
            return apply("and", *(apply("lt" if strict else "le", a, b) for strict, a, b in sides))
        if isinstance(node, expr.UnaryFunctionExpression) and node.getname() in formulae.FUNCTIONS:
            return apply(node.getname(), *operands)
        if node.is_fixed():
            return self._formulae.constant(_number(node))
        raise ValueError(
            f"{type(node).__name__} ({node.getname()}) is not supported. Write it as a formula."
        )


def _is_free(node: Any) -> bool:
    return getattr(node, "ctype", None) is pyo.Var and not node.fixed


def _number(node: Any, finite: bool = True) -> float:
    """The present value of what does not vary."""
    if hasattr(node, "is_fixed") and not node.is_fixed():
        kind = getattr(node, "ctype", type(node)).__name__
        cure = _CURES.get(kind, "Use a Var of pyomo.environ, or fix it.")
        raise ValueError(f"The {kind} {node} is not supported here. {cure}")
    value = pyo.value(node, exception=False)
    if not isinstance(value, numbers.Real) or value != value or (finite and math.isinf(value)):
        raise ValueError(f"{node} has the value {value}. Give it a finite number.")
    return float(value)


def _ends(lower: Any, upper: Any) -> tuple[float, float]:
    return -math.inf if lower is None else float(lower), math.inf if upper is None else float(upper)
