"""A NumPy function is traced as NumPy computes it, or refused with its line and the cure."""

import copy
import inspect
import math
import queue
import threading
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import scipy.special
from numpy import array as imported_array

import pbbjax
from pbbjax.batching import Kernels
from pbbjax.modelling import floats
from pbbjax.modelling.model import build

TABLE, MATRIX = np.array([3.0, 1, 4, 1.5]), np.arange(16.0).reshape(4, 4) % 5 + 4 * np.eye(4)
FAITHFUL, REFUSED = [], []


def faithful(fun):
    FAITHFUL.append(fun)
    return fun


def refused(cure):
    """The function's line that ends with `# here` must be named."""
    return lambda fun: REFUSED.append((fun, cure)) or fun


@faithful
def writes_through_a_view(x):
    tail = x[1:]
    tail *= 2
    tail[::2] = np.sin(tail[::2])
    return x


@faithful
def updates_without_naming_numpy(x):
    double = 2 * x
    same, head = double, x[:2]
    same += 1
    head -= 0.5
    return double + x


@faithful
def numbers_are_not_changed_in_place(x):
    first = total = np.sin(x[0])
    total += x[1]
    kept = x[2]
    x[2] = 7
    return first, total, kept, x[2]


@faithful
def copies_are_not_views(x):
    copies = [x.copy(), x[[0, 1, 2, 3]], np.array(x), x.flatten(), x + 0, copy.deepcopy(x)]
    for each in (*copies, x.astype(float), x.reshape(2, 2).T.ravel()):
        each[0] = 9
    np.asarray(x, dtype=float)[1] = 5
    x.reshape(2, 2).T[0, 1] += 1
    return x


@faithful
def the_layout_in_memory_decides_what_is_a_view(x):
    turned = np.exp(x.reshape(2, 2).T)
    turned.ravel()[0] = 0
    turned.T.ravel()[1] = 0
    return turned.ravel()


@faithful
def overlapping_updates(x):
    x[1:] += x[:-1]
    x[:-1] = x[1:]
    x[0], x[3] = x[3], x[0]
    x[[0, 0, 1]] += 1
    np.add.at(x, [2, 2], x[:2])
    return x


@faithful
def fills_new_arrays(x):
    out, state = np.zeros(3), np.array([1.0, 0.0])
    out[0], out[1:] = x[0], np.full(2, x[1])
    for step in range(3):
        state += 0.1 * np.array([state[1], -x[step] * state[0]])
    blank = np.empty_like(x)
    blank.fill(x[3])
    stiffness = np.eye(2) * 3
    stiffness[0, 1] = x[0]
    np.fill_diagonal(stiffness, 4 + x[2:])
    return np.r_[out, state, blank[:1], np.linalg.solve(stiffness, [1, 2])]


@faithful
def changes_a_constant_after_using_it(x):
    weights, order, total = np.arange(4.0), np.array([0, 1]), 0
    for _ in range(2):
        total = total + np.sin(x) @ weights + np.outer(x, x)[np.argmax(x), order] @ [1, 2]
        weights += 1
        order[:] = 1 - order
    return [total]


@faithful
def changes_a_constant_without_naming_numpy(x):
    weights = TABLE.copy()
    first = (x * weights).sum()
    weights[0] = 0
    return first, x @ weights


@faithful
def masks(x):
    y = np.zeros_like(x)
    y[x > 0] = np.sqrt(x[x > 0])
    y[~(x > -1)] -= 3
    grid = np.outer(x, TABLE)
    grid[x < 0, 1] = 2 * grid[x < 0, 2]
    low = x < 0.5
    x[low] = 1
    return np.r_[y, grid.sum(), x[low].sum(), np.prod(y[y > 0.7]), np.sum(low), x[TABLE > 2]]


@faithful
def outputs_and_conditions(x):
    np.multiply(x, 2, out=x)
    ratio = np.divide(1, x, out=np.ones_like(x), where=x > 1)
    np.clip(x, -1, None, out=x)
    x.sort()
    return np.r_[ratio, x, np.maximum.accumulate(ratio)[2], np.add.reduce(x)]


@faithful
def whole_numbers_and_flags(x):
    counts = (3 * x).astype(int)
    counts[0] = 5 * x[1]
    flags = (x > 0) + (x < -1)
    return np.r_[
        counts // 2,
        flags[:2] * 1.5,
        np.mod(x[0], 0.7),
        round(x[1]),
        np.mean(x > 0),
        divmod(x[2], 0.7)[1],
    ]


@faithful
def indices_that_depend_on_x(x):
    i = np.argmax(x)
    x[np.argmin(x)] = 0.25
    return x[i], np.take(TABLE, i), np.array(MATRIX)[i, 1], x.sum(), np.take(MATRIX, i, axis=1)[0]


@faithful
def lists_of_values(x):
    a, b = x[0], x[1]
    return [
        np.max([a, b, 0.3]),
        np.mean([x, TABLE], axis=0)[2],
        np.linalg.norm([a, b]),
        np.sqrt(imported_array([a * a, b * b + 1])).sum(),
        np.dot([1, 2], x[:2]) + MATRIX.dot(x)[1] + (MATRIX @ x)[0] + sum(x),
        np.interp(a, [-2, 0, 2], (1.0, 0.0, 5.0)) + np.polyval([1, 2, 3], b),
        np.select([a > 1, a > 0], [a, b], 0.5),
        np.column_stack([x, TABLE]).prod(axis=1).std(),
        np.apply_along_axis(lambda row: row[0] * np.cos(row[1]), 1, x.reshape(2, 2)).sum(),
        np.append(x, [1, a]).cumsum()[-1] + np.einsum("i,ij,j", x, MATRIX, x),
    ]


@faithful
def other_libraries_and_types(x):
    area = scipy.integrate.quad(math.sin, 0, np.array([1.0, 2])[1])[0]
    kinds = isinstance(x, np.ndarray) + 2 * np.isscalar(x[0]) + 4 * isinstance(x[0], float)
    return area * scipy.special.erf(x[0]), kinds * x[1], np.abs(x[2] + 1j * x[3])


def without_source(fun):
    """As if it had been typed at a prompt."""
    return types.FunctionType(
        fun.__code__.replace(co_filename="<stdin>"), fun.__globals__, closure=fun.__closure__
    )


@pytest.mark.parametrize("form", [lambda fun: fun, without_source], ids=["walked", "called"])
@pytest.mark.parametrize("fun", FAITHFUL, ids=lambda fun: fun.__name__)
def test_the_trace_computes_what_numpy_does(fun, form):
    X = np.random.default_rng(0).uniform(-2, 2, (40, 4))
    model = build(pbbjax.Problem(form(fun), [-2] * 4, 2))
    traced = floats.at_points(model.program, Kernels(jax.devices()[:1]))(X.T).T[:, : model.m]
    np.testing.assert_allclose(traced, [fun(x.copy()) for x in X], rtol=1e-11, atol=1e-13)


@refused("np.where")
def counts_on_a_masks_length(x):
    return np.sin(x)[x > -1][1]  # here


@refused("np.where")
def mixes_masks(x):
    return np.sum(np.sin(x)[x > -5] + x[x > -6])  # here


@refused("copy")
def writes_to_a_row_that_moves(x):
    grid = np.outer(x, x)
    grid[np.argmax(x)][0] = 1
    return grid.sum()  # here


@refused("table")
def has_no_twin(x):
    return scipy.special.j0(x[0])  # here


@refused("own functions")
def calls_compiled_code(x):
    return scipy.linalg.expm(np.outer(x, x))[0, 0]  # here


@refused("own functions")
def swallows_the_refusal(x):
    try:
        return scipy.linalg.expm(np.outer(x, x))[0, 0]  # here
    except Exception:
        return 1e9


@pytest.mark.parametrize(("fun", "cure"), REFUSED, ids=lambda each: getattr(each, "__name__", ""))
def test_a_refusal_has_the_line_the_cure_and_the_way_out(fun, cure):
    lines, first = inspect.getsourcelines(fun)
    line = first + next(i for i, text in enumerate(lines) if text.endswith("# here\n"))
    with pytest.raises(TypeError, match=rf"(?s)test_numpy.py, line {line}\b.*({cure}).*nsga2"):
        pbbjax.run(fun, [-2] * 4, 2)


def test_a_mistake_in_the_function_is_shown_as_it_is():
    with pytest.raises(ValueError, match="broadcast") as caught:
        pbbjax.run(lambda x: np.sin(x) + TABLE, [0] * 3, 1)
    assert "nsga2" not in str(caught.value)


def test_random_numbers_are_refused():
    noise = np.random.default_rng(0)
    with pytest.raises(TypeError, match=r"test_numpy.py, line.*draw random numbers.*nsga2"):
        pbbjax.run(lambda x: np.sin(x) + 1e-6 * noise.random(), [0, 0], 1)


def test_a_difference_that_only_the_returned_points_show_withdraws_the_proof():
    def two_faced(x):
        near = type(x) is np.ndarray and abs(x[0] - 0.3) < 1e-4
        return np.square(x[0] - 0.3) + near

    with pytest.warns(UserWarning, match="not certified.*gives 1.0.* for f0 at x0 = 0.3"):
        result = pbbjax.run(without_source(two_faced), [0], [1])
    assert not result.certified and np.isinf(result.gap).all() and len(result.X)


def test_a_numpy_model_and_its_twin_give_the_same_result():
    def model(xp):
        def objectives(v, load):
            sag = xp.sum(load / xp.power(v["depth"], 3)) / v["steel"]["young"]
            return {"mass": xp.sum(v["depth"]) * v["steel"]["density"], "sag": xp.sqrt(sag)}

        steels = {"mild": {"young": 2, "density": 7}, "light": {"young": 0.7, "density": 3}}
        variables = {"depth": pbbjax.Real(1, 3, shape=2), "steel": pbbjax.Choice(steels)}
        taper = pbbjax.Constraint(lambda v, load: xp.diff(v["depth"]), upper=0.1)
        return pbbjax.Problem(objectives, variables=variables, constraints=taper, args=([1, 3.0],))

    ours, twin = pbbjax.run(model(np)), pbbjax.run(model(jnp))
    assert ours.success and ours.certified
    np.testing.assert_allclose(ours.F, twin.F, rtol=1e-9)
    shifts = [pbbjax.sensitivity(result).shifts[0] for result in (ours, twin)]
    assert np.isfinite(shifts[0]).any()
    np.testing.assert_allclose(*shifts, rtol=1e-5)
    np.testing.assert_allclose(model(np).evaluate(ours.X)[0], ours.F, rtol=1e-12)


def test_python_may_branch_on_args():
    def f(x, centre):
        return np.square(x[0]), np.square(x[0] - (math.sqrt(centre) if centre > 0 else 0))

    result = pbbjax.run(f, [-5], [5], args=(4.0,))
    assert result.success and result.X.max() == pytest.approx(2, abs=0.02)
    inside = (result.X[:, 0] > 0.1) & (result.X[:, 0] < 1.9)
    shifts = pbbjax.sensitivity(result).shifts[0][inside, 1]
    np.testing.assert_allclose(shifts, (2 - result.X[inside, 0]) / 2, rtol=1e-6)


def test_an_update_that_was_written_for_jax_keeps_its_meaning():
    def f(x):
        state = start = 2 * x
        state += 1
        return jnp.sum(state - start)

    assert pbbjax.run(f, [0, 0], 1).F[0, 0] == pytest.approx(2)


def test_numpy_and_the_users_data_are_left_as_they_were():
    before, cache, elsewhere = dict(vars(np)), {}, queue.SimpleQueue()

    def f(x):
        if "weights" not in cache:
            cache["weights"] = np.ones(2)
        thread = threading.Thread(target=lambda: elsewhere.put(type(np.zeros(2))))
        thread.start()
        thread.join()
        return np.sin(x) * cache["weights"]

    build(pbbjax.Problem(without_source(f), [0, 0], 1))
    assert not cache
    with pytest.raises(TypeError):
        build(pbbjax.Problem(without_source(has_no_twin), [0, 0], 1))
    assert all(vars(np)[name] is value for name, value in before.items())
    assert elsewhere.get() is np.ndarray
