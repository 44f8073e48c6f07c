"""What is proved is the function that a plain call runs, on the user's own objects.

Most differences are hidden where no sample falls, so only a faithful trace or a refusal passes.
"""

import collections
import contextlib
import copy
import logging
import threading
import time
import warnings
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from pymoo.core import problem as pymoo
from pymoo.core import variable as pymoo_variable

import pbbjax
from pbbjax import Choice, Constraint, Integer, Problem, Real
from pbbjax.batching import Kernels, Machine
from pbbjax.bounds.enclosures import ranges_tape
from pbbjax.files.quiet import quietly
from pbbjax.modelling import from_pymoo
from pbbjax.modelling.model import build

TIES = np.random.default_rng(0).choice([-2, -1, -0.5, 0, 0.5, 1, 1.5, 2, 3], (4, 120))


def enclosed(problem, x):
    """Both ends `(rows, N)` of the trace at the points `x`."""
    with jax.enable_x64(True):
        program = build(from_pymoo.converted(problem)).program
        x = np.asarray(x, float)
        return Machine(Kernels(jax.devices()), ranges_tape(program))(x, x)[:, : program.rows]


def assert_traced_as(expected, problem, *x):
    low, high = enclosed(problem, np.array(x)[:, None])[:, 0, 0]
    assert low == pytest.approx(expected, rel=1e-12) and high == pytest.approx(expected, rel=1e-12)


def first(values):
    return next(iter(values.values()))


def sorts_in_place(x, a):
    a.sort()
    return x[0] * a[0]


def writes_through_an_alias(x, a, b):
    a[0] = 5.0
    return x[0] * b[0]


Pair = collections.namedtuple("Pair", "left right")
SHARED, UNSORTED = np.ones(1), {"z": 1.0, "a": 7.0}
OWN_OBJECTS = {
    "dict": (lambda x, p: x[0] * first(p), UNSORTED),
    "dict in a list": (lambda x, p: np.sin(x[0]) * first(p[0]), [UNSORTED, None]),
    "dict in a named tuple": (lambda x, p: jnp.sin(x[0]) * first(p.left), Pair(UNSORTED, 2)),
    "dict beside a table": (lambda x, p, t: first(p) * t[x.astype(int)[0]], UNSORTED, SHARED),
    "keys of two types": (lambda x, p: x[0] * p[1], {"a": 2.0, 1: 3.0}),
    "default dict": (lambda x, p: x[0] + p["new"], collections.defaultdict(float, a=1.0)),
    "list": (lambda x, p: x[0] * len(p + p), [1.0, 2.0]),
    "tuple": (lambda x, p: x[0] * sum(2 * p[:1] + p), (1.0, 2.0)),
    "large integer": (lambda x, n: x[0] * (n**3 / 1e30), 10**10),
    "flags": (lambda x, a, b: x[0] * (a + b) + (a is True), True, True),
    "float": (lambda x, a: x[0] + isinstance(a, float), 2.0),
    "labels": (lambda x, s: x[0] * s[0], pd.Series([1.0, 2.0], index=[1, 0])),
    "missing value": (lambda x, s: x[0] * s.sum(), pd.Series([1.0, np.nan])),
    "data frame": (lambda x, t: (t["a"] * x[0]).sum(), pd.DataFrame({"b": [1, 2], "a": [3, 4]})),
    "label of a product": (lambda x, s: (x[0] * s)[0], pd.Series([1.0, 2.0], index=[1, 0])),
    "spread of a product": (lambda x, s: (x[0] * s).std(), pd.Series([1.0, 4.0])),
    "spread in a list": (lambda x, s: [(x[0] * s).std()], pd.Series([1.0, 4.0])),
    "spread beside JAX": (lambda x, s: jnp.abs(x[0]) + (x[0] * s).std(), pd.Series([1.0, 3, 5])),
    "columns of a product": (lambda x, t: (x[0] * t).max().sum(), pd.DataFrame([[1, 2], [3, 4]])),
    "one list indexed": (lambda x, t, a: t[x.astype(int)[0]] + len(a + a), [1.0], [2.0]),
    "read-only tuple": (lambda x, when: x[0] * when.tm_year, time.gmtime(0)),
    "mask": (lambda x, m: x[0] * m.mean(), np.ma.masked_values([1.0, -9.0], -9.0)),
    "matrix": (lambda x, m: x[0] * (m * m)[0, 0], np.array([[1.0, 2], [3, 4]]).view(np.matrix)),
    "text": (lambda x, name: x[0] * len(name), "steel"),
    "fraction": (lambda x, share: x[0] * share.numerator, Fraction(3, 4)),
    "sorted in place": (sorts_in_place, np.array([3.0, 1.0])),
    "one array twice": (writes_through_an_alias, SHARED, SHARED),
}


@pytest.mark.filterwarnings("ignore:the matrix subclass")
@pytest.mark.parametrize("name", OWN_OBJECTS)
def test_args_arrive_as_they_are(name):
    fun, *args = OWN_OBJECTS[name]
    problem = Problem(fun, [0], [0.9], args=tuple(args))
    expected = np.asarray(fun(np.array([0.5]), *copy.deepcopy(args)), float).item()
    assert_traced_as(np.sin(0.5) if "named" in name else expected, problem, 0.5)
    assert problem.evaluate([0.5])[0] == pytest.approx(expected)
    assert SHARED[0] == 1


@pytest.mark.parametrize(
    ("fun", "data", "expected"),
    [
        (lambda x, p: jnp.sum(x * p), [1, 3.0], 2),
        (lambda x, p: np.sum(x * (p - 1)), [1, 3.0], 1),
        (lambda x, p: jnp.sum(x * p), pd.Series([1, 3.0]), 2),
        (lambda x, p: x[0] * p.at[0].set(4.0).sum(), np.array([1, 3.0]), 3.5),
        (lambda x, p: p[np.argmax(x)], np.array([7, 3.0]), 7),
        (lambda x, p: np.sin(0 * x[0]) + p @ x, jnp.array([1, 3.0]), 2),
        (lambda x, p: x[0] * p.astype(float), 3, 1.5),
        (lambda x, p: jnp.sum(x[p]), np.array([0, 5]), 1),
    ],
)
def test_args_become_arrays_if_the_function_counts_on_that(fun, data, expected):
    assert_traced_as(expected, Problem(fun, [0, 0], 1, args=(data,)), 0.5, 0.5)


def test_a_conversion_that_changes_the_values_is_not_made():
    def f(x, weights):
        return jnp.sum(jnp.sin(x * (weights + weights)[1:]))  # JAX takes no list, NumPy does

    assert_traced_as(np.sin([1, 0.5, 1]).sum(), Problem(f, [0], [1], args=([1.0, 2.0],)), 0.5)


@pytest.mark.parametrize(
    ("data", "cure"),
    [
        (np.ma.masked_values([1.0, -9.0], -9.0), "compressed"),
        (np.ones((2, 2)).view(np.matrix), "asarray"),
    ],
)
def test_data_that_means_more_than_its_numbers_is_refused_beside_x(data, cure):
    with pytest.raises(TypeError, match=cure):
        pbbjax.run(lambda x: np.abs(x[0] * data).sum(), [0], [1])


@pytest.mark.parametrize("data", [pd.Series([1.0, np.nan]), pd.Series([1.0, 2.0], index=[1, 0])])
def test_a_table_is_no_array_where_that_would_change_it(data):
    def f(x, table):
        hidden = jnp.where(abs(x[0] - 0.3) < 1e-6, table[0] + table.sum(), 0)
        return hidden + jnp.sum(np.asarray(table * x)[:1])

    x = np.array([0.3, 0.5])
    with jax.enable_x64(True):
        expected = float(f(x, data))
    assert_traced_as(expected, Problem(f, [0, 0], 1, args=(data,)), *x)


def test_labels_in_another_order_are_aligned():
    price, need = pd.Series({"a": 1.0, "b": 2.0}), pd.Series({"b": 0.0, "a": 5.0})
    assert_traced_as(2.5, Problem(lambda x: np.sum(price * x * need), [0, 0], 1), 0.5, 0.25)


@pytest.mark.parametrize(
    "options",
    [
        {"p": ({"z": 1.0, "a": 7.0},), "q": ({"z": 2.0, "a": 9.0},)},
        {"p": ({"a": 1.0, "z": 7.0},), "q": ({"z": 2.0, "a": 9.0},)},
    ],
)
def test_the_options_of_a_choice_keep_their_order(options):
    variables = {"x": Real(1, 2), "m": Choice(options)}
    assert_traced_as(3, Problem(lambda v: first(v["m"][0]) * v["x"], variables=variables), 1.5, 1)


def test_a_named_tuple_of_objectives_is_not_renamed_in_another_order():
    with pytest.raises(ValueError, match="named tuple"):
        pbbjax.run(Problem(lambda x: Pair(*x), [0, 0], 1, objective_names=["right", "left"]))


def truncates(v):
    extra = np.zeros_like(v["n"])
    extra[:] = 0.9 * v["n"]
    return extra.sum()


def fills(v):
    both = np.array([v["k"], v["k"]])
    both[0] = 0.5
    return both.sum()


@pytest.mark.parametrize(
    "fun",
    [
        truncates,
        fills,
        lambda v: np.full_like(v["n"], 2.7).sum(),
        lambda v: np.pad(v["n"], 1, constant_values=0.5).sum(),
        lambda v: np.sqrt(v["n"]).sum() + 2 ** (-v["k"]) + np.sum(v["n"] // 2 + v["n"] % 2),
        lambda v: (v["on"] + v["on"][::-1]).sum(),
        lambda v: 1.0 * (v["on"] @ v["on"]),
        lambda v: np.sum(v["n"][v["on"]]),
        lambda v: np.take([1.0, 5.0], v["on"]).sum(),
        lambda v: (v["k"] > 3) + (v["k"] > 4) + 0.5 * ~(v["k"] == 5),
        lambda v: np.sqrt(v["k"]) * isinstance(v["k"], int) + isinstance(v["n"], np.ndarray),
        lambda v: v["k"] * isinstance(v["n"], np.ndarray),
        lambda v: (0.9 * v["n"]).astype(v["n"].dtype).sum(),
        lambda v: jnp.full_like(v["n"], 2.7).sum() + v["k"],
    ],
)
@pytest.mark.filterwarnings("ignore:Bitwise inversion")
def test_whole_numbers_and_flags_keep_their_types(fun):
    variables = {"n": Integer(0, 999, 2), "k": Integer(0, 999), "on": Choice([False, True], 2)}
    design = {"n": np.array([3, 9]), "k": 5, "on": np.array([True, True])}
    assert_traced_as(float(fun(design)), Problem(fun, variables=variables), 3, 9, 5, 1, 1)


def test_flags_that_python_would_count_are_counted_beside_jax():
    def f(v):
        return jnp.sqrt(4.0) * ((v["n"] >= 137) + (v["n"] <= 137)) + ((v["x"] > 0) + (v["x"] < 2))

    assert_traced_as(5, Problem(f, variables={"x": Real(0, 1), "n": Integer(1, 10**6)}), 0.5, 137)


def test_flags_keep_a_linear_model_linear():
    problem = Problem(
        lambda v: np.sum([2.5, 3] * v["on"]), variables={"on": Choice([False, True], 2)}
    )
    with jax.enable_x64(True):
        assert {op for op, *_ in build(problem).program.nodes} <= {
            "variable",
            "constant",
            "add",
            "mul",
        }


def test_jax_arrays_in_the_args_of_a_numpy_function():
    assert pbbjax.run(
        lambda x, a: np.sum(a * np.sin(x)), [0, 0], 1, args=(jnp.ones(2) / 3,)
    ).success


def test_whole_numbers_keep_a_linear_model_linear():
    problem = Problem(lambda v: np.sum([2, 3] * v["n"]), variables={"n": Integer(0, 9, 2)})
    with jax.enable_x64(True):
        assert not build(problem).program.rounds


def looks_up(table):
    def cost(v):
        try:
            return -table[v["n"]]
        except Exception:
            return 0.1 * v["n"]

    return cost


def suppresses(v):
    bonus = 0.0
    with contextlib.suppress(TypeError):
        bonus = 50.0 if v["n"] == 137 else 0.0
    return jnp.sin(0.0 * v["n"]) - bonus


def names_it(v):
    key = f"size {v['n']}"
    return -{"size 137": 50.0}.get(key, 0)


NEEDLES = {
    "dict": looks_up({137: 50.0}),
    "list": looks_up([0.0] * 137 + [50.0]),
    "suppress": suppresses,
    "str": lambda v: -{"137": 50.0}.get(str(v["n"]), 0),
    "f-string": names_it,
    "a dict named as a logger's method": lambda v, info={"137": -50}: info.get(str(v["n"]), 0),
    "percent": lambda v: -50.0 * ("%s" % v["n"] == "137"),  # noqa: UP031
}


@pytest.mark.parametrize("name", NEEDLES)
def test_what_needs_a_value_goes_by_cases_or_is_refused(name):
    assert_traced_as(-50, Problem(NEEDLES[name], variables={"n": Integer(130, 140)}), 137)
    wide = Problem(NEEDLES[name], variables={"n": Integer(1, 10**6)})
    if name in ("dict", "list", "suppress"):
        assert_traced_as(-50, wide, 137)
    else:
        with pytest.raises(TypeError, match=r"test_same_function\.py, line \d+"):
            pbbjax.run(wide)


def test_only_the_traces_of_jaxs_own_functions_are_reused():
    data = {"rate": 0.0}
    inner = jax.jit(lambda y: y * data["rate"], inline=True)

    def fun(x):
        y = x[0] + 1
        with contextlib.suppress(IndexError):  # an error inside JAX, which a plain call has too
            y = x[0, 0]
        return inner(y) + jax.lax.fori_loop(0, 1, step, 0 * y)

    def step(_, y):
        return y + data["rate"]

    for data["rate"] in (2.0, 3.0):
        assert_traced_as(5 * data["rate"], Problem(fun, [0], 9), 3)


def test_an_error_that_numpy_catches():
    problem = Problem(lambda x: x[0] - np.array_equal(x, [3, 4]), [0, 0], 9, integers=[0, 1])
    assert_traced_as(2, problem, 3, 4)


@pytest.mark.parametrize("library", [np, jnp])
def test_text_that_is_only_shown_and_errors_that_a_plain_call_catches_too(library):
    def f(x):
        print(x, f"at {x[0]}")
        note = f"x is {x}"
        note += "."
        logging.getLogger(__name__).warning("%s, %s", note, x)
        [].append(f"{x}")
        try:
            count = len(x[0])
        except TypeError:
            count = 1
        return library.sin(x[0]) + count

    assert_traced_as(1, Problem(f, [0], [1]), 0)


def test_a_buffer_that_is_refilled_while_jax_holds_it():
    def f(x, handed):
        weights, total = np.zeros(2), 0.0
        for weight in (1.0, 2.0):
            weights[:] = weight
            total += jnp.dot(handed(weights), x)
        return total

    assert_traced_as(6, Problem(lambda x: f(x, np.copy), [0, 0], 1), 1, 1)
    for handed in (jnp.array, lambda w: w, lambda w: w[::-1]):
        assert_traced_as(6, Problem(lambda x, handed=handed: f(x, handed), [0, 0], 1), 1, 1)


def test_an_update_of_a_real_array_is_not_left_to_jax():
    foreign = np.zeros

    def f(x):
        total = foreign(2)
        head = total[:1]
        head -= x
        return total.sum()

    assert_traced_as(-0.5, Problem(f, [0], [1]), 0.5)


def updated(view):
    def f(x):
        a = x.reshape(2, 2) + 1
        view(a)[...] = x[0] * 7
        return a

    return f


def sets_parts(x):
    z, a = x + 1j * x[::-1], x + 0
    z.real, z.imag, a.flat = 2 * x, x[0], x[:3]
    return z.real + z.imag + a


def swaps_rows(x):
    a, i = x.reshape(2, 2) + 0, np.argmax(x[:2])
    row = a[i].copy()
    a[i] = a[0]
    a[0] = row
    return a


AS_IN_NUMPY = {
    "diagonal by einsum": updated(lambda a: np.einsum("ii->i", a)),
    "transpose by einsum": updated(lambda a: np.einsum("ij->ji", a)[0]),
    "real part": updated(lambda a: np.real(a)[1]),
    "attributes": sets_parts,
    "rows": swaps_rows,
    "argsort": lambda x: np.argsort(np.tile(x, 2))[:3],
    "argsort as a method": lambda x: x.argsort(),
    "stable argsort": lambda x: np.argsort(x, kind="stable"),
    "cholesky": lambda x: np.linalg.cholesky(x.reshape(2, 2) + 9 * np.eye(2)),
    "upper cholesky": lambda x: np.linalg.cholesky(x.reshape(2, 2) + 9 * np.eye(2), upper=True),
    "double knots": lambda x: np.interp(x, [0, 0, 0.5, 0.5, 1, 1], [1, 2, 3, 4, 5, 6]),
    "moving knots": lambda x: np.interp(x[0], np.sort(x[1:]), [1, 2, 4]),
    "take with flags": lambda x: np.take([2.0, 5.0], x > 0),
    "compress": lambda x: np.compress([True, False, True], x) + np.compress([0, 1], [1.0, 2.0]),
    **{
        method: lambda x, method=method: np.percentile(x, [0, 10, 50, 250 / 3], method=method)
        for method in ("linear", "lower", "higher", "nearest", "midpoint", "hazen")
    },
}


@pytest.mark.parametrize("name", AS_IN_NUMPY)
def test_views_and_twins_agree_with_numpy_at_ties(name):
    def fun(x):
        return AS_IN_NUMPY[name](x).ravel() * 1.0

    problem = Problem(lambda x: x[0], [-3] * 4, 3, constraints=Constraint(fun, upper=0))
    (low, high), expected = enclosed(problem, TIES)[:, 1:], np.array(list(map(fun, TIES.T.copy())))
    assert (low - 1e-12 <= expected.T).all() and (high + 1e-12 >= expected.T).all()
    assert np.median(high - low) < 1e-12 or "argsort" in name


def writes_to_a_part(x):
    z = x * 1j
    z.imag[0] = 5
    return np.abs(z).sum()


def reads_a_stale_row(x):
    a = np.outer(x, x)
    row = a[np.argmax(x)][1:]
    a[:] = 0
    return row.sum()


def reads_a_stale_part(x):
    z = x * 1j
    part = z.imag
    z[0] = 0
    return part.sum()


def reshapes_in_place(x):
    x.shape = (2, 1)
    return x.sum()


@pytest.mark.parametrize(
    ("fun", "cause"),
    [
        (writes_to_a_part, "writes to a view"),
        (reads_a_stale_row, "may be the same"),
        (reads_a_stale_part, "after its array has changed"),
        (reshapes_in_place, "sets an array's `shape`"),
        (lambda x: np.partition(x, 1)[0], "no twin"),
        (lambda x: np.interp(x[0], [1, 0], [0, 1]), "do not rise"),
    ],
)
def test_what_cannot_be_followed_is_refused(fun, cause):
    with warnings.catch_warnings(action="ignore"), pytest.raises(TypeError, match=cause):
        pbbjax.run(fun, [0, 0], 1)


@pytest.mark.parametrize("where", [lambda v: v["n"] == 1337, lambda v: v["x"] == 1])
def test_every_whole_value_and_the_corners_are_compared(where):
    def f(v):
        return np.sin(v["x"]) + 5.0 * where(v) * (type(v["n"]) is int)

    f.__code__ = f.__code__.replace(co_filename="<stdin>")  # with source, `type` is followed
    with pytest.raises(TypeError, match="its trace gives"):
        pbbjax.run(f, variables={"x": Real(0, 1), "n": Integer(1, 2000)})


class Line(pymoo.Problem):
    def _evaluate(self, x, out):
        out["F"] = x.sum(axis=1)


class Point(pymoo.ElementwiseProblem):
    def _evaluate(self, x, out):
        out["F"] = x["a"] if isinstance(x, dict) else x.sum()


def doubles(X, out):
    out["F"] *= 2


def overriding(base, name):
    def method(self, X, *args, **options):
        out = getattr(base, name)(self, X, *args, **options)
        doubles(X, args[0] if out is None else out)
        return out

    return type("Doubled", (base,), {name: method})(n_var=1, xl=0, xu=1)


@pytest.mark.parametrize(
    "problem",
    [
        overriding(Line, "evaluate"),
        overriding(Point, "evaluate"),
        overriding(Point, "_evaluate_elementwise"),
        Line(n_var=1, xl=0, xu=1, callback=doubles),
        Point(n_var=1, xl=0, xu=1, callback=doubles),
    ],
)
def test_every_step_of_a_pymoo_problem_is_traced(problem):
    assert_traced_as(1, problem, 0.5)


def test_a_callback_that_only_reads_is_left_to_the_plain_calls():
    seen = []
    problem = Line(n_var=1, xl=0, xu=1, callback=lambda X, out: seen.append(float(out["F"].min())))
    assert pbbjax.run(problem).success and {type(value) for value in seen} == {float}


def test_the_bounds_of_a_pymoo_problem_hold():
    flags = from_pymoo.converted(Line(n_var=3, xl=np.eye(3)[0], xu=1 - np.eye(3)[2], vtype=bool))
    assert (flags.lower.tolist(), flags.upper.tolist()) == ([1, 0, 0], [1, 1, 0])
    named = Point(vars={"a": pymoo_variable.Real(bounds=(0, 9))}, xl={"a": 2}, xu={"a": 3})
    assert pbbjax.run(named).F[0, 0] == pytest.approx(2)


def test_silence_holds_for_one_thread_and_ends():
    inside, leave = threading.Event(), threading.Event()

    def other():
        with quietly():
            inside.set()
            leave.wait(10)
            warnings.warn("unheard", stacklevel=1)

    with warnings.catch_warnings(record=True, action="always") as heard:
        thread, before = threading.Thread(target=other), list(warnings.filters)
        with quietly():
            thread.start()
            inside.wait(10)
        warnings.warn("during", stacklevel=1)
        leave.set()
        thread.join()
        assert warnings.filters == before
    assert [str(each.message) for each in heard] == ["during"]
