"""Turns a jaxpr into a graph of scalars: calls are inlined, loops unrolled, constants folded."""

import enum
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import Literal
from jax.lax import GatherScatterMode

from pbbjax.graph import branches, many_nodes
from pbbjax.graph.builder import Builder
from pbbjax.graph.from_jax import repeating, sources
from pbbjax.graph.from_jax.folding import fold
from pbbjax.graph.from_jax.primitives import RULES, Call, indexing, library, nodes_of
from pbbjax.graph.from_jax.primitives.elementwise import single_operation
from pbbjax.graph.from_jax.primitives.linear import UNFACTORED
from pbbjax.graph.from_jax.primitives.table import ANY, Objection, builder_for, each, foreign_type
from pbbjax.graph.from_jax.sources import UnsupportedOperation
from pbbjax.graph.nodes import Program, names

MAX_OPERATIONS = 4_000_000
_FORESIGHT = 2048  # steps of a loop, from which the size of the rest is foretold
_SETTLING = 8  # steps, after which a loop has mostly forgotten how it started
_SHORT_LOOP = 256  # steps; a longer loop over constants alone is worth compiling

# Calls that are replaced by their body, and the parameter that holds it. Nothing else about them
# matters: custom derivatives, in particular, are ignored.
_CALLS = {
    **dict.fromkeys(names("jit pjit remat2 checkpoint"), "jaxpr"),
    **dict.fromkeys(
        names("closed_call core_call eval_jaxpr custom_jvp_call custom_vjp_call"), "call_jaxpr"
    ),
}
_IGNORED = names("debug_callback debug_print")
_INDEXING = names(
    "getitem rewriting_take get take take_along_axis dynamic_slice dynamic_index_in_dim gather"
)
_ADVICE = {
    "while": "Its end depends on x. Use `lax.scan`, or `lax.fori_loop` with fixed bounds.",
    "lu": "Use `linalg.solve`, `inv`, `det` or `slogdet`, with any axes of `vmap` in front.",
}
_FIXED_STEPS = """Take fixed steps instead. The proof is then for the discretised model:

    def step(y, t):  # Runge-Kutta, of length h
        a = rates(y, t)
        b = rates(y + h / 2 * a, t + h / 2)
        c = rates(y + h / 2 * b, t + h / 2)
        d = rates(y + h * c, t + h)
        return y + h / 6 * (a + 2 * b + 2 * c + d), y

    end, path = jax.lax.scan(step, start, h * jnp.arange(steps))
"""


class Origin(enum.IntEnum):
    """What an array depends on."""

    LITERAL = 0  # nothing: it is written in the function
    DATA = 1  # `args`, or the step of a loop
    VARIABLES = 2


class Array(NamedTuple):
    """Nodes if it depends on the variables, and else numbers."""

    elements: Any
    origin: Origin


_Value = Array | int  # a single element that depends on the variables is just its node


class _Step(NamedTuple):
    equation: Any
    scalar: Callable[..., int] | None  # a function of nodes, if it takes single floats to a float
    reads: list[int]  # places among the values
    writes: list[int]


class _Plan(NamedTuple):
    """How to go through a jaxpr. Its values are its constants, its inputs, and the `rest`."""

    jaxpr: Any
    steps: list[_Step]
    outputs: list[int]
    rest: list[Any]  # literals, and None for what the steps write


class TooLarge(ValueError):
    """The function has more scalar operations than `MAX_OPERATIONS`."""


class IndexPastTheEnd(ValueError):
    """An index that is written in the function is out of range."""


def unroll(jaxpr: Any, n: int, args: Sequence[np.ndarray]) -> Program:
    """The program of a closed jaxpr whose inputs are x `(n,)` and then `args`."""
    unroller = Unroller(n)
    inputs = [Array(np.arange(n), Origin.VARIABLES), *(Array(a, Origin.DATA) for a in args)]
    outputs = unroller.inline(jaxpr, inputs)
    program = unroller.g.program([i for x in outputs for i in unroller.nodes(x).ravel().tolist()])
    vars(unroller).clear()  # it refers to itself, and would keep its graph until a collection
    if UNFACTORED in program.operations:
        raise UnsupportedOperation("This JAX uses the factors in `linalg.solve` in an unknown way.")
    return program


class Unroller:
    def __init__(self, n: int) -> None:
        self.g = Builder(n)
        self._written: Any = None  # the equation that the user's own code gave last
        self._in_library = False
        self._in_solve = False  # a call of `linalg.solve` that depends on x
        self._calls: list[Any] = []  # the equations that are being inlined, outermost first
        self._steps = 0
        self._plans: dict[int, _Plan] = {}
        self._picked: dict[int, tuple[list[Array], list[Array]]] = {}  # the last inputs and results
        self._bodies: dict[int, tuple[Any, Any, Any]] = {}

    def nodes(self, array: Array) -> np.ndarray:
        if array.origin == Origin.VARIABLES:
            return array.elements
        return nodes_of(self.g, array.elements)

    def inline(self, closed: Any, inputs: Sequence[Array], constants: Any = None) -> list[Array]:
        """The outputs of a jaxpr."""
        plan, values = self._begin(closed, inputs, constants)
        self._follow(plan.steps, values)
        return [_as_array(values[i]) for i in plan.outputs]

    def _begin(
        self, closed: Any, inputs: Sequence[Array], constants: Any = None
    ) -> tuple[_Plan, list[_Value]]:
        """The plan of a jaxpr, and its values before the first step."""
        jaxpr = getattr(closed, "jaxpr", closed)
        constants = getattr(closed, "consts", ()) if constants is None else constants
        if id(jaxpr) not in self._plans:
            self._plans[id(jaxpr)] = self._plan(jaxpr)
        assert len(constants) + len(inputs) == len(jaxpr.constvars) + len(jaxpr.invars)
        plan = self._plans[id(jaxpr)]
        given = [Array(_numbers(constant), Origin.LITERAL) for constant in constants]
        return plan, [*given, *map(_as_value, inputs), *plan.rest]

    def _plan(self, jaxpr: Any) -> _Plan:
        first, rest = [*jaxpr.constvars, *jaxpr.invars], list[Any]()
        places = {v: i for i, v in enumerate(first)}

        def place(v: Any) -> int:
            if hasattr(v, "val"):  # a literal
                rest.append(Array(np.asarray(v.val, v.aval.dtype), Origin.LITERAL))
                return len(first) + len(rest) - 1
            if v not in places:
                places[v] = len(first) + len(rest)
                rest.append(None)
            return places[v]

        steps = [
            _Step(e, self._scalar_rule(e), [*map(place, e.invars)], [*map(place, e.outvars)])
            for e in _live_equations(jaxpr)
        ]
        return _Plan(jaxpr, steps, list(map(place, jaxpr.outvars)), rest)

    def _follow(self, steps: Sequence[_Step], values: list[Any]) -> None:
        """Long loops consist of little else than rules on single floats of which one varies."""
        numbers, constant, in_library = self.g.numbers, self.g.constant, self._in_library
        for equation, scalar, reads, writes in steps:
            if not in_library:
                self._written = equation
            if scalar and len(reads) == 2 and type(a := values[reads[0]]) is int:
                b = values[reads[1]]
                node = scalar(a, b if type(b) is int else constant(b.elements))
            elif scalar and (type(values[reads[0]]) is int or type(values[reads[-1]]) is int):
                operands = map(values.__getitem__, reads)
                node = scalar(*[x if type(x) is int else constant(x.elements) for x in operands])
            else:
                results = self._results(equation, [_as_array(values[i]) for i in reads])
                for i, result in zip(writes, results, strict=True):
                    values[i] = _as_value(result)
                continue
            fixed = numbers[node]
            values[writes[0]] = node if fixed is None else Array(np.array(fixed), Origin.DATA)

    def _results(self, equation: Any, inputs: list[Array]) -> list[Array]:
        """A function in a loop that picks the same elements each time, as `x[0]`, does so once."""
        last = self._picked.get(id(equation))
        if last and all(map(operator.is_, last[0], inputs)):
            return last[1]
        results = self._equation(equation, inputs)
        if self._steps and (rule := RULES.get(equation.primitive.name)) and rule.copies:
            self._picked[id(equation)] = inputs, results
        return results

    def _scalar_rule(self, equation: Any) -> Callable[..., int] | None:
        rule, variables = RULES.get(equation.primitive.name), (*equation.invars, *equation.outvars)
        if rule is None or rule.of_nodes is None:
            return None
        if any(v.aval.shape or v.aval.dtype != np.float64 for v in variables):
            return None
        if rule.objection(equation):
            return None
        op = single_operation(equation)
        return partial(self.g.make, op) if op else partial(rule.of_nodes, self._told(equation))

    def _equation(self, equation: Any, inputs: list[Array]) -> list[Array]:
        name, params = equation.primitive.name, equation.params
        origin = max((x.origin for x in inputs), default=Origin.LITERAL)
        if _is_mutable(equation):
            raise self._refusal(equation, "a mutable array")
        if name in _CALLS or name.startswith("call_hi_primitive"):
            return self._call(equation, inputs, origin)
        if name == "custom_linear_solve":
            lengths = params["const_lengths"]
            first = lengths.matvec + lengths.vecmat
            given = [*inputs[first : first + lengths.solve], *inputs[sum(lengths) :]]
            body = params["jaxprs"].solve
            return self._within(body, lambda: self.inline(body, given))
        if name == "cond":
            return self._cond(equation, *inputs)
        if name == "scan" and (origin == Origin.VARIABLES or params["length"] <= _SHORT_LOOP):
            return self._scan(equation, inputs)
        if name == "while" and origin == Origin.VARIABLES:
            return self._while(equation, inputs)
        if name in ("empty", "empty2"):
            aval = equation.outvars[0].aval
            return [Array(np.zeros(aval.shape, aval.dtype), origin)]

        rule = RULES.get(name)
        if name == "lu":  # in a solve, the factors of a constant matrix must not be rounded either
            rule, origin = (rule, Origin.VARIABLES) if self._in_solve else (None, origin)
        objection = rule.objection(equation) if rule else None
        if origin < Origin.VARIABLES and (rule is None or objection):
            return [Array(x, origin) for x in fold(equation, [x.elements for x in inputs])]
        if rule is None or objection:
            raise self._refusal(equation, objection)
        if (
            name in ("gather", "dynamic_slice")
            and max((x.origin for x in inputs[1:]), default=Origin.LITERAL) < Origin.VARIABLES
        ):
            return [self._read(equation, inputs, origin)]
        if origin < Origin.VARIABLES and not rule.copies:
            return [Array(x, origin) for x in fold(equation, [x.elements for x in inputs])]

        self._require_room(0 if rule.copies else _operations(equation))
        operands = [self.nodes(x) if origin == Origin.VARIABLES else x.elements for x in inputs]
        try:
            results = rule.apply(self._told(equation), *operands)
        except Objection as error:
            raise self._refusal(equation, str(error)) from None
        results = results if equation.primitive.multiple_results else [results]
        if origin < Origin.VARIABLES:
            return [Array(x, origin) for x in results]
        return list(map(self._settled, results, equation.outvars))

    def _told(self, equation: Any) -> Call:
        g = builder_for(self.g, (*equation.invars, *equation.outvars))
        return Call(g, equation, self._on_scalars, self._require_room)

    def _settled(self, nodes: np.ndarray, variable: Any) -> Array:
        """Nodes that are all constants become numbers again, so that any operation takes them."""
        numbers = self.g.numbers
        if nodes.size == 0 or numbers[nodes.item(0)] is not None:
            values = [numbers[i] for i in nodes.ravel().tolist()]
            if None not in values:
                return Array(
                    np.array(values, variable.aval.dtype).reshape(nodes.shape), Origin.DATA
                )
        return Array(nodes, Origin.VARIABLES)

    def _on_scalars(self, jaxpr: Any, constants: Any, *nodes: int) -> list[np.ndarray]:
        inputs = [Array(np.array(node), Origin.VARIABLES) for node in nodes]
        outputs = self._within(jaxpr, lambda: self.inline(jaxpr, inputs, constants or None))
        return [self.nodes(x) for x in outputs]

    def _within(self, body: Any, work: Callable[[], list[Array]]) -> list[Array]:
        """Inside one of JAX's own functions, errors point at the line that called it."""
        outer = self._in_library, self._written
        self._in_library = self._in_library or sources.is_from_library(body)
        results = work()
        self._in_library, self._written = outer
        return results

    def _call(self, equation: Any, inputs: list[Array], origin: Origin) -> list[Array]:
        if id(equation) not in self._bodies:
            body = _called_jaxpr(equation)
            self._bodies[id(equation)] = equation, body, library.recognise(body)
        _, body, whole = self._bodies[id(equation)]
        if whole and origin == Origin.VARIABLES:
            results = whole(self._told(equation), *map(self.nodes, inputs))
            if results is not None:
                return list(map(self._settled, results, equation.outvars))
        outer = self._in_solve
        self._in_solve = origin == Origin.VARIABLES and library.is_solve(body)
        self._calls.append(equation)
        outputs = self._within(body, lambda: self.inline(body, inputs))
        self._calls.pop()
        self._in_solve = outer
        return outputs

    def _read(self, equation: Any, inputs: list[Array], origin: Origin) -> Array:
        """A read at indices that do not depend on x."""
        table, fill = inputs[0], indexing.filler(equation)
        windows = indexing.read_windows(equation, *(x.elements for x in inputs))
        if all(x.origin == Origin.LITERAL for x in inputs[1:]):
            self._require_in_range(equation, windows, fill)
        if origin < Origin.VARIABLES:
            return Array(indexing.read_at(windows, table.elements, fill), origin)
        fill = None if fill is None else nodes_of(self.g, fill)
        return self._settled(indexing.read_at(windows, table.elements, fill), equation.outvars[0])

    def _require_in_range(self, equation: Any, windows: indexing.Windows, fill: Any) -> None:
        """Refuses an index past the end that the user wrote, which JAX would silently clamp."""
        asked_for = equation.params.get("mode") == GatherScatterMode.CLIP or (
            fill is not None and not np.isnan(fill)
        )
        for i, (starts, _, last) in enumerate(() if asked_for else windows.axes):
            outside = starts[(starts < 0) | (starts > last)]
            single = equation.primitive.name == "gather" or windows.offsets.shape[i] == 1
            if outside.size and single and sources.spelling(self._written) in _INDEXING:
                index = int(outside[0]) - (last + 1) * int(outside[0] < 0)  # JAX added the length
                raise IndexPastTheEnd(
                    f"Index {index} is out of range for an axis of length {last + 1}, at "
                    f"{sources.locate(self._written)}. Use an index from 0 to {last}; x has one "
                    "element for each entry of `lower` and `upper`."
                )

    def _cond(self, equation: Any, index: Array, *operands: Array) -> list[Array]:
        """All branches are computed, and then one is chosen."""
        cases, written = equation.params["branches"], self._written
        operands = tuple(map(_as_data, operands))
        if index.origin < Origin.VARIABLES:
            return self.inline(cases[min(max(int(index.elements), 0), len(cases) - 1)], operands)
        outputs = [self.inline(case, operands) for case in cases]
        self._written = written
        if objection := foreign_type(equation.outvars, ANY):
            raise self._refusal(equation, objection)
        g = builder_for(self.g, equation.outvars)

        def chosen(*nodes: int) -> int:
            return branches.choose(g, int(index.elements), nodes.__getitem__, len(nodes))

        return [
            self._settled(each(chosen, v.aval.shape, *map(self.nodes, options)), v)
            for v, *options in zip(equation.outvars, *outputs, strict=True)
        ]

    def _scan(self, equation: Any, inputs: list[Array]) -> list[Array]:
        params = equation.params
        if "num_consts" in params:
            fixed, carried = params["num_consts"], params["num_carry"]
        else:
            fixed, carried, _ = (len(part) for part in params["ft_in"].unpack())
        carry: list[Any] = inputs[fixed : fixed + carried]
        sequences = inputs[fixed + carried :]
        way, slices = -1 if params["reverse"] else 1, []
        sizes, body, given, rest = [], params["jaxpr"], [], None
        for step in range(params["length"])[::way]:
            self._count_step()
            sizes.append(len(self.g.nodes))
            if len(sizes) % _FORESIGHT == 0:
                self._require_room(_foreseen(sizes, params["length"]))
            items = [Array(x.elements[step, ...], x.origin) for x in sequences]
            if len(sizes) == 1:
                plan, values = self._begin(body, [*inputs[:fixed], *map(_as_data, carry + items)])
                stop = len(values) - len(plan.rest)
                changing = range(stop - len(carry + items), stop)
                steps, later = plan.steps, _depending_on(plan.steps, changing)
            else:
                steps = later
                for i, x in zip(changing, carry + items, strict=True):
                    values[i] = x if type(x) is int else _as_value(_as_data(x))
            self._follow(steps, values)
            outputs = [values[i] for i in plan.outputs]
            carry = outputs[:carried]
            slices.append(outputs[carried:])
            if len(sizes) <= _SETTLING:
                given.append(outputs)
            if len(sizes) == _SETTLING and _is_autonomous(plan, later, changing[carried:]):
                rest = self._repeated(sizes, given, params["length"] - _SETTLING)
                if rest is not None:
                    break
        stacked = [
            self._stacked([_as_array(s[i]) for s in slices], v)
            for i, v in enumerate(equation.outvars[carried:])
        ]
        if rest is not None:
            carry = [Array(nodes[-1, ...], Origin.VARIABLES) for nodes in rest[:carried]]
            pairs = zip(stacked, rest[carried:], strict=True)
            stacked = [Array(np.concatenate([x.elements, more]), x.origin) for x, more in pairs]
        return [*map(_as_array, carry), *(Array(x[::way], origin) for x, origin in stacked)]

    def _repeated(
        self, sizes: list[int], given: list[list[_Value]], times: int
    ) -> list[np.ndarray] | None:
        """Each output in the further steps of a long loop, if those are copies of the last."""
        starts, further = sizes[-repeating.SEEN :], (len(self.g.nodes) - sizes[-1]) * times
        seen = [list(map(_as_array, outputs)) for outputs in given[-repeating.SEEN :]]
        if not many_nodes.MANY <= further <= MAX_OPERATIONS - len(self.g.nodes):
            return None
        if any(x.origin != Origin.VARIABLES for outputs in seen for x in outputs):
            return None
        states = [np.concatenate([np.ravel(x.elements) for x in outputs]) for outputs in seen]
        if (later := repeating.repeat(self.g, starts, np.array(states), times)) is None:
            return None
        self._steps += times
        shapes = [np.shape(x.elements) for x in seen[-1]]
        parts = np.split(later, np.cumsum(list(map(math.prod, shapes)))[:-1], axis=1)
        return [part.reshape(times, *shape) for part, shape in zip(parts, shapes, strict=True)]

    def _stacked(self, parts: list[Array], variable: Any) -> Array:
        if any(part.origin == Origin.VARIABLES for part in parts):
            return Array(np.stack([self.nodes(part) for part in parts]), Origin.VARIABLES)
        if not isinstance(variable.aval.dtype, np.dtype):  # random keys
            with jax.core.eval_context():
                return Array(jax.numpy.stack([part.elements for part in parts]), Origin.DATA)
        numbers = np.array([part.elements for part in parts], variable.aval.dtype)
        return Array(numbers.reshape(variable.aval.shape), Origin.DATA)

    def _while(self, equation: Any, inputs: list[Array]) -> list[Array]:
        """A loop whose number of steps does not depend on x."""
        params = equation.params
        tested, fixed = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
        carry, written = list(map(_as_data, inputs[fixed:])), self._written
        while True:
            self._count_step()
            (goes_on,) = self.inline(params["cond_jaxpr"], [*inputs[:tested], *carry])
            if goes_on.origin == Origin.VARIABLES or goes_on.elements.ndim:
                self._written = written
                raise self._refusal(equation, None)
            if not goes_on.elements:
                return carry
            outputs = self.inline(params["body_jaxpr"], [*inputs[tested:fixed], *carry])
            carry = list(map(_as_data, outputs))

    def _count_step(self) -> None:
        self._steps += 1
        self._require_room()

    def _require_room(self, operations: int = 0) -> None:
        if max(len(self.g.nodes) + operations, self._steps) > MAX_OPERATIONS:
            raise TooLarge(
                f"One evaluation takes more than {MAX_OPERATIONS:,} operations on single numbers "
                f"that depend on x, by {sources.locate(self._written)}. Every step of a loop "
                "counts, and a product of matrices counts two for each term. Use fewer steps or "
                "smaller arrays, or method='nsga2'."
            )

    def _refusal(self, equation: Any, objection: str | None) -> UnsupportedOperation:
        advice = _ADVICE.get(equation.primitive.name)
        if objection and objection.startswith(("float", "bfloat", "complex64")):
            advice = (
                "Keep values that depend on x in float64, and give a mean of conditions "
                "dtype=float. Constants may be float32."
            )
        what = f"`{sources.spelling(self._written)}`" + (f" with {objection}" if objection else "")
        place = sources.locate(self._written)
        if solver := next(filter(None, map(sources.integrator, self._calls)), None):
            (what, place), advice = solver, _FIXED_STEPS
        return UnsupportedOperation(
            f"There is no interval rule for {what}, used at {place}. "
            f"{advice or 'Write it with the operations in docs/operations.md.'}\n"
            'The methods "nsga2" and "moead" run any function, but prove nothing.'
        )


def _foreseen(sizes: Sequence[int], length: int) -> int:
    """The further nodes of a loop, at the slowest pace of late. `sizes` are those so far."""
    return int(np.diff(sizes[-_FORESIGHT:]).min()) * (length - len(sizes))


def _depending_on(steps: Sequence[_Step], places: Iterable[int]) -> list[_Step]:
    """The others give the same in each round of a loop."""
    changed, found = set(places), []
    for step in steps:
        if not changed.isdisjoint(step.reads):
            changed.update(step.writes)
            found.append(step)
    return found


def _is_autonomous(plan: _Plan, steps: Sequence[_Step], items: range) -> bool:
    """Whether these steps of a loop's body ignore the `items`, and could be repeated."""
    used = {*plan.outputs, *(i for step in steps for i in step.reads)}
    return used.isdisjoint(items) and all(repeating.is_plain(step.equation) for step in steps)


def _as_value(array: Array) -> _Value:
    single = array.origin is Origin.VARIABLES and not np.ndim(array.elements)
    return int(array.elements) if single else array


def _as_array(value: _Value) -> Array:
    return value if isinstance(value, Array) else Array(np.int64(value), Origin.VARIABLES)


def _as_data(array: Array) -> Array:
    return array if array.origin else Array(array.elements, Origin.DATA)


def _numbers(constant: Any) -> Any:
    """A constant of a jaxpr in NumPy, unless it is a random key or is mutable."""
    if isinstance(constant, jax.core.Tracer):
        raise TypeError(
            "The function uses a value that an enclosing jit, grad or vmap is tracing. "
            "Call pbbjax outside that transformation."
        )
    is_key = isinstance(constant, jax.Array) and not isinstance(constant.dtype, np.dtype)
    return constant if is_key or isinstance(constant, jax.Ref) else np.asarray(constant)


def _operations(equation: Any) -> int:
    """About the number of nodes that an equation makes, if that is large."""
    size = sum(math.prod(v.aval.shape) for v in equation.outvars)
    if equation.primitive.name == "dot_general":
        (contracted, _), _ = equation.params["dimension_numbers"]
        return size * math.prod(equation.invars[0].aval.shape[axis] for axis in contracted)
    return size


def _called_jaxpr(equation: Any) -> Any:
    if equation.primitive.name in _CALLS:
        return equation.params[_CALLS[equation.primitive.name]]
    shapes = [jax.ShapeDtypeStruct(v.aval.shape, v.aval.dtype) for v in equation.invars]
    call = jax.jit(lambda *operands: equation.primitive.bind(*operands, **equation.params))
    return call.trace(*shapes).lojax.jaxpr


def _is_mutable(equation: Any) -> bool:
    """Whether it reads or writes a `jax.Ref`. A write matters though nothing uses its result."""
    return bool(equation.effects) and any(
        isinstance(v.aval, jax.ref.AbstractRef) for v in (*equation.invars, *equation.outvars)
    )


def _live_equations(jaxpr: Any) -> list[Any]:
    live = {v for v in jaxpr.outvars if not isinstance(v, Literal)}
    equations = []
    for equation in reversed(library.with_calls(jaxpr)):
        wanted = not live.isdisjoint(equation.outvars) or _is_mutable(equation)
        if wanted and equation.primitive.name not in _IGNORED:
            equations.append(equation)
            live.update(v for v in equation.invars if not isinstance(v, Literal))
    return equations[::-1]
