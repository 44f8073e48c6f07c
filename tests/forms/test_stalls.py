"""A stalled run says which row has no bound, where, and whether there is a pole."""

import inspect

import jax
import jax.numpy as jnp

import pbbjax


def line_of(function, text):
    lines, first = inspect.getsourcelines(function)
    return f"test_stalls.py, line {first + next(i for i, x in enumerate(lines) if text in x)})"


def test_a_pole_is_found():
    def f(x):
        harmless = jnp.exp(-1 / (x[0] - 0.3) ** 2)
        gain = 1 / (x[0] - 0.3)
        return x[0] + x[1], 2 * gain + harmless

    problem = pbbjax.Problem(f, [0, 0], 1, maximize=[False, True], objective_names=["cost", "gain"])
    message = pbbjax.run(problem, atol=0.1, max_iterations=12).message
    assert "gain has no upper bound around x = [0.3, " in message
    assert "a divisor reaches 0" in message and line_of(f, "gain =") in message
    assert "pole" in message


def test_an_overestimate_is_not_called_a_pole():
    def f(x):
        def step(y, _):
            spread = jnp.exp(9 * x[0]) * jnp.exp(-9 * x[0]) - 0.9
            return y + x[1] / spread, None

        return x[0], jax.lax.scan(step, 0.0, length=3)[0]

    message = pbbjax.run(pbbjax.Problem(f, [0, 0.5], 1), atol=1e-3, max_boxes=8).message
    assert "f1 has no lower bound" in message and line_of(f, "/ spread") in message
    assert "overestimate" in message and "pole" not in message


def test_a_finite_gap_is_located():
    def f(x):
        return x[0], jnp.sin(40 * x[0] * x[1]) - x[0]

    message = pbbjax.run(pbbjax.Problem(f, [0, 0], 1), atol=1e-4, max_boxes=8).message
    assert "The gap is widest around x = [" in message and "pole" not in message
