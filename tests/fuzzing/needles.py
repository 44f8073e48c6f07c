"""Problems made of random programs, with needles too narrow for sampling at known places."""

import itertools

import numpy as np
from fuzzing.certificates import Case, random_options
from fuzzing.grammar import PARAMETERS, Writer
from fuzzing.program import Program

# Variables, objectives and constraints. Each shape costs a compilation.
SHAPES = ((2, 1, 0), (1, 2, 0), (2, 2, 1), (3, 1, 1), (3, 3, 1))
GRID = {1: 300, 2: 20, 3: 7}  # points along each variable
PROFILES = (  # of the squared distance, in widths
    "jnp.exp(-{})",
    "1 / (1 + {})",
    "jnp.maximum(1 - {}, 0)",
    "jnp.where({} < 1, 1.0, 0.0)",
)


def needled_case(rng: np.random.Generator, shape: tuple[int, int, int]) -> Case:
    n, m, constraints = shape
    integers = rng.random(n) < 0.2
    lower = rng.integers(-3, 1, n).astype(float)
    upper = lower + rng.integers(1, 5, n)
    place = rng.uniform(lower, upper).round(3)
    place = np.where(integers, place.round() + 0.0, place)
    width = float(rng.choice([1e-2, 1e-3, 1e-4]))
    program = Program(
        _source(rng, place, width, m + constraints), rng.uniform(-2, 2, PARAMETERS).round(2)
    )
    axes = [
        np.arange(low, high + 1) if whole else _axis(low, high, centre, width, GRID[n])
        for low, high, centre, whole in zip(lower, upper, place, integers, strict=True)
    ]
    witnesses = np.array(list(itertools.product(*axes)))
    values = program.values(witnesses)
    most = np.array([_limit(rng, column) for column in values[:, m:].T])
    least, maximize = np.full(constraints, -np.inf), rng.random(m) < 0.3
    options = random_options(rng, m)
    return Case(program, lower, upper, integers, maximize, least, most, witnesses, values, options)


def _source(rng: np.random.Generator, place: np.ndarray, width: float, rows: int) -> str:
    """The needles displace the program's inputs, so all that follows has to carry them."""
    writer = Writer(rng)
    squares = [f"((x[{j}] - {centre}) / {width}) ** 2" for j, centre in enumerate(place)]
    inputs = []
    for j, square in enumerate(squares):
        distance = writer.pick((square, " + ".join(squares)))
        writer.emit(f"needle{j} = " + writer.pick(PROFILES).format(f"({distance})"))
        inputs.append(f"x[{j}] + {writer.pick((-4, -2, 2, 4))} * needle{j}")
    if len(inputs) > 1:
        writer.assign(f"jnp.array([{', '.join(inputs)}])", len(inputs))
    else:
        writer.assign(inputs[0], 0)
    writer.statements(*writer.pick(((3, 1), (5, 1), (2, 2), (3, 2))))
    # Each row also takes in some other name, since few steps alone make a problem worth solving.
    return writer.source(
        [f"{row} + {writer.fill('$k * $s', 0, 1)}" for row in writer.results(rows)]
    )


def _axis(low: float, high: float, centre: float, width: float, count: int) -> np.ndarray:
    needle = centre + width * np.array([0, -0.4, 0.8])
    return np.concatenate([np.linspace(low, high, count), np.clip(needle, low, high)])


def _limit(rng: np.random.Generator, values: np.ndarray) -> float:
    """An upper limit that most, some, hardly any or none of the values meet."""
    values = values[np.isfinite(values)]
    if not len(values):
        return 0.0
    level = np.quantile(values, rng.choice([0, 0.02, 0.3, 0.7]))
    return float(level + rng.choice([1e-3, 1e-3, 0.1, -0.1]) * rng.uniform(0.5, 1))
