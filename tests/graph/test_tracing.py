"""Tracing: digests, JAX's caches, and help with slips."""

import math
import subprocess
import sys
import textwrap
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.experimental.ode import odeint
from jax.scipy import special

import pbbjax
from pbbjax.batching import Kernels
from pbbjax.graph import UnsupportedOperation
from pbbjax.graph.from_jax.tracing import as_program, trace
from pbbjax.interval import self_test
from pbbjax.modelling.floats import linearise


def value(traced, *x):
    return linearise(traced, Kernels(jax.devices()[:1]))(np.array(x, float)[:, None])[
        : traced.rows, 0
    ]


def in_place(x):
    x[0] = 1
    return x


def into_numpy(x):
    y = np.zeros(2)
    y[0] = x[0]
    return y


@pytest.mark.parametrize(
    ("fun", "error", "advice"),
    [
        (lambda x: np.sin(x), TypeError, "jnp.sin"),
        (lambda x: math.sin(x[0]), TypeError, "jnp.sin"),
        (lambda x: x[0] if x[1] > 0 else x[1], TypeError, "jnp.where"),
        (lambda x: max(x[0], x[1]), TypeError, "jnp.maximum"),
        (lambda x: x[x > 0], TypeError, "mask"),
        (lambda x: [1, 2][x[0].astype(int)], TypeError, "index a table"),
        (lambda x: x[2], ValueError, "Index 2 is out of range"),
        (lambda x: x[-3], ValueError, "Index -3 is out of range"),
        (lambda x: (2 * x)[np.array([0, 5])], ValueError, "Index 5 is out of range"),
        (lambda x: x[jnp.array([0, 2])], ValueError, "Index 2 is out of range"),
        (lambda x: jnp.take(x, np.array([3])), ValueError, "Index 3 is out of range"),
        (lambda x: list(x)[2], ValueError, "length 2"),
        (in_place, TypeError, r"\.at\[i\]\.set"),
        (into_numpy, TypeError, r"\.at\[i\]\.set|assignment"),
        (lambda x: None, TypeError, "return"),
        (lambda x: (x[0], "cost"), TypeError, "a str"),
        (lambda x: x * 1j, TypeError, "complex"),
    ],
)
def test_slip_names_the_line_and_the_cure(fun, error, advice):
    with pytest.raises(error, match=advice) as caught:
        trace(fun, 2)
    assert f"{__file__}, line " in str(caught.value)


@pytest.mark.parametrize(
    ("fun", "name"),
    [
        (lambda x: lax.digamma(x), "digamma"),
        (lambda x: lax.while_loop(lambda y: y < 5, lambda y: 2 * y, x[0]), "while"),
        (lambda x: x.astype(np.float32) * 2, "float32"),
        (lambda x: x.astype(int) & 6, "`&` with integers"),
        (lambda x: jax.scipy.linalg.lu_factor(jnp.diag(x))[0], "`linalg.lu_factor`"),
        (lambda x: jnp.sin(x * 1j).imag, "`sin` with complex128"),
        (lambda x: ((x * 1j) ** 0.5).imag, "complex base"),
        (lambda x: jax.vmap(special.digamma)(x), "`special.digamma`"),
        (lambda x: jax.jit(lambda y: jnp.fft.fft(y).real)(x), "`fft.fft`"),
        (lambda x: x.astype(int) << 1, "`<<`"),
        (lambda x: x.astype(jnp.bfloat16), "`astype` with bfloat16"),
        (lambda x: lax.dot(x, x, precision="F64_F64_F64"), "`dot` with precision"),
        (lambda x: lax.scan(lambda y, _: (lax.digamma(y), None), x, length=2)[0], "digamma"),
    ],
)
def test_unsupported_operation_is_named_but_still_evaluates(fun, name):
    program = trace(fun, 2)
    with pytest.raises(UnsupportedOperation, match=name) as caught:
        as_program(program)
    assert f"{__file__}, line {fun.__code__.co_firstlineno}." in str(caught.value)
    with jax.enable_x64(True):
        assert np.array_equal(
            program.rows_at(jnp.array([3.0, 2.0])), np.ravel(fun(jnp.array([3.0, 2.0])))
        )


def test_a_run_names_the_line_of_an_unsupported_operation():
    def fun(x):
        return jnp.linalg.eigvalsh(jnp.diag(x)).sum()

    with pytest.raises(UnsupportedOperation, match=r"`linalg\.eigvalsh`") as caught:
        pbbjax.run(fun, [1, 1], [2, 2])
    assert f"{__file__}, line {fun.__code__.co_firstlineno + 1}." in str(caught.value)


def test_the_refusal_of_odeint_shows_a_scan_that_works():
    def rates(y, t):
        return t - y

    def fun(x):
        return odeint(rates, x, np.array([0.0, 1]))[-1]

    with pytest.raises(UnsupportedOperation, match="odeint") as caught:
        as_program(trace(fun, 1))
    assert f"{__file__}, line {fun.__code__.co_firstlineno + 1}." in str(caught.value)

    def as_advised(x):
        names = {"jax": jax, "jnp": jnp, "rates": rates, "start": x, "h": 0.1, "steps": 10}
        exec(textwrap.dedent("\n".join(str(caught.value).splitlines()[1:-1])), names)
        return names["end"]

    assert np.allclose(value(as_program(trace(as_advised, 1)), 2), 3 / math.e)


def test_the_refusal_of_diffrax_skips_its_frames():
    library = {"jax": jax}
    source = "def call(x):\n    return jax.jit(diffeqsolve)(x)\n"
    source += "def diffeqsolve(x):\n    return jax.lax.while_loop(lambda y: y < 1, jax.lax.exp, x)"
    exec(compile(source, "/packages/equinox/_jit.py", "exec"), library)
    with pytest.raises(UnsupportedOperation, match=r"Diffrax.*test_tracing.py(.|\n)*lax.scan"):
        as_program(trace(lambda x: library["call"](x[0]), 1))


@pytest.mark.filterwarnings("ignore:A float32 constant")
def test_float32_weights_count_at_their_exact_values():
    weights = np.float32([[0.1, 0.7], [0.3, -0.9]])
    low, high = pbbjax.enclose(
        lambda x: weights @ jnp.tanh(x @ jnp.asarray(weights)), [1, 2], [1, 2]
    )
    exact = weights.astype(float) @ np.tanh([1, 2] @ weights.astype(float))
    assert np.allclose([low, high], exact, rtol=1e-13, atol=0)


def test_a_write_to_a_mutable_array_is_not_lost():
    def fun(x):
        cell = jax.new_ref(jnp.zeros(1))
        cell[0] = x[0]
        return cell[...]

    with pytest.raises(UnsupportedOperation, match="mutable array"):
        as_program(trace(fun, 1))


def test_functions_of_constants_have_the_digits_that_jax_gives():
    def fun(x):
        return x * jnp.tanh(np.linspace(0, 9, 40))

    with jax.enable_x64(True):
        expected = np.asarray(fun(1.0))
    assert value(trace(fun, 1), 1).tolist() == expected.tolist()


def test_unsupported_operation_on_data_alone_is_fine():
    matrix = np.array([[2.0, 1], [1, 3]])

    def fun(x, b):
        return x * lax.digamma(2 * b) + jnp.linalg.solve(matrix, np.ones(2))

    program = as_program(trace(fun, 2, (np.full(2, 1.5),)))
    assert np.allclose(value(program, 1, 1), 1.5 - np.euler_gamma + np.array([0.4, 0.2]))


def test_digests_tell_functions_apart():
    table = np.arange(5000.0)
    changed = np.where(table == 2500, 0, table)
    functions = [
        lambda x: x[0] - x[1],
        lambda x: x[1] - x[0],
        lambda x: x * 0.1,
        lambda x: x * np.nextafter(0.1, 1),
        lambda x: x * 0.0,
        lambda x: x**3,
        lambda x: x**4,
        lambda x: x[0] * table,
        lambda x: x[0] * changed,
        lambda x: lax.fori_loop(0, 3, lambda i, y: y * 2, x),
        lambda x: lax.fori_loop(0, 4, lambda i, y: y * 2, x),
        lambda x: lax.fori_loop(0, 4, lambda i, y: y * 3, x),
        lambda x: jnp.searchsorted(table, x, side="left"),
        lambda x: jnp.searchsorted(table, x, side="right"),
    ]
    digests = [trace(fun, 2).digest for fun in functions]
    assert len(set(digests)) == len(functions)
    assert digests == [trace(fun, 2).digest for fun in functions]


def test_the_digest_follows_args():
    first, second, third = (trace(lambda x, a: x * a, 2, (a,)).digest for a in (2.0, 2.0, 3.0))
    assert first == second != third


def test_digest_is_the_same_in_another_process():
    code = (
        "lambda x: lax.scan(lambda y, t: (jax.nn.relu(y[::-1] * t), y[np.array([0])]), "
        "jnp.interp(x, np.arange(3.0), np.ones(3)).at[0].add(1), "
        "jax.random.normal(jax.random.key(0), 3))"
    )
    script = (
        "import jax, jax.numpy as jnp, numpy as np; from jax import lax; "
        f"from pbbjax.graph.from_jax.tracing import trace; print(trace({code}, 2).digest)"
    )
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert output.stdout.decode().strip() == trace(eval(code), 2).digest


def test_function_runs_once_for_each_trace():
    calls = []

    def fun(x):
        calls.append(None)
        return jnp.linalg.norm(x * np.array([0.1, 0.2]))

    assert trace(fun, 2).digest == trace(fun, 2).digest
    assert len(calls) == 2


@pytest.mark.parametrize(
    "inner", ["plain", "jit", "inlined", "scan", "cond", "checkpoint", "custom_jvp", "vectorize"]
)
@pytest.mark.parametrize("mutable", [list, np.array])
def test_changed_data_is_seen(inner, mutable):
    data = mutable([2.0])

    def scaled(x):
        return x * (data if mutable is np.array else data[0])

    def step(x, _):
        return scaled(x), None

    custom = jax.custom_jvp(scaled)
    custom.defjvps(lambda tangent, *_: tangent)
    fun = {
        "plain": scaled,
        "jit": jax.jit(scaled),
        "inlined": jax.jit(scaled, inline=True),
        "checkpoint": jax.checkpoint(scaled),
        "custom_jvp": custom,
        "vectorize": jnp.vectorize(scaled, signature="(n)->(n)"),
        "scan": lambda x: lax.scan(step, x, length=1)[0],
        "cond": lambda x: lax.cond(x[0] > 0, scaled, jnp.negative, x),
    }[inner]
    before = trace(fun, 1)
    assert pbbjax.Problem(fun, [0], [1]).evaluate([1.0])[0] == 2
    data[0] = 3.0
    assert value(trace(fun, 1), 1) == 3
    assert value(before, 1) == 2


@pytest.mark.parametrize("wrap", [lambda fun: fun, jax.jit])
def test_numpy_constant_is_shared_with_float32_code(wrap):
    constant = np.array([0.1])
    fun = wrap(lambda x: x * constant)
    own = jax.jit(lambda x: x + constant)
    own(jnp.ones(1))
    assert value(trace(fun, 1), 1) == 0.1
    assert jax.jit(lambda x: x - constant)(jnp.ones(1)).dtype == np.float32
    assert fun(jnp.ones(1)).dtype == own(jnp.ones(1)).dtype == np.float32


@pytest.mark.parametrize("use", [jnp.multiply, lambda x, c: x * jnp.array(c)])
@pytest.mark.parametrize("number", [0.7, [0.7], [200_000_000_000]])
def test_a_32_bit_conversion_is_not_taken_for_the_constant(use, number):
    constant = np.array(number)
    lookalike = constant.astype(constant.dtype.str.replace("8", "4"))
    with warnings.catch_warnings(action="ignore"):
        trace(lambda x: use(x, lookalike * (constant.ndim or 2)), 1)
    own = jax.jit(lambda x: use(x, constant))
    own(jnp.ones(1))
    assert value(trace(lambda x: use(x, constant), 1), 1) == constant.item()


def test_a_32_bit_conversion_that_is_still_held_is_refused():
    constant = np.array([200_000_000_000])
    held = jax.make_jaxpr(lambda x: x * constant)(jnp.ones(1))
    with pytest.raises(TypeError, match="cut to 32 bits"):
        trace(lambda x: x * constant, 1)
    del held
    assert value(trace(lambda x: x * constant, 1), 1) == 2e11


def test_plain_function_leaves_compiled_code_alone():
    constant, calls = np.array([0.1, 0.3]), []
    own = jax.jit(lambda x: calls.append(None) or x)
    own(1.0)
    trace(lambda x: jnp.where(x > 0, jnp.dot(constant, x), constant), 2)
    own(1.0)
    assert len(calls) == 1


@pytest.mark.parametrize("make", [jnp.array, lambda v: jnp.array([v]), lambda v: np.float32([v])])
def test_float32_constant_warns_only_if_it_lost_digits(make):
    rounded, exact = make(0.1), make(0.375)
    with pytest.warns(UserWarning, match="0.1 is really 0.100000001"):
        trace(lambda x: x * rounded, 1)
    assert value(trace(lambda x: x * exact, 1), 1) == 0.375


def test_self_test_passes_with_our_options_and_fails_without():
    assert self_test()
    assert not self_test(jax.jit)
