"""Python as it is written gives the graph of a plain call, also where that raises an error."""

import bisect
import cmath
import collections
import concurrent.futures
import contextlib
import copy
import dataclasses
import enum
import functools
import heapq
import itertools
import logging
import math
import operator
import statistics
from math import sqrt
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy import zeros
from plain_calls import assert_faithful

from pbbjax import Choice, Integer, Problem, Real

OF_X, OF_NAMES = [], []
TABLE, GRID, BUFFER = np.array([3.0, 1, 4, 1.5]), np.arange(16.0).reshape(4, 4), np.zeros(4)
PRICES = {1: 5.0, 2: 7.5, 4: 9.0}
total_calls = 0


def of_x(fun):
    OF_X.append(fun)
    return fun


def of_names(fun):
    OF_NAMES.append(fun)
    return fun


@of_x
def branches(x):
    a, b, c, d = x
    if a > 1:
        y = a * b
    elif -1 < a <= 0 and not b > c:
        y = c
    elif b == 0 or d >= 1:
        y = 2
    else:
        y = -d
    return y, (a or b), (a > 0 and b), (a if b > 0 else c if c > 0 else d), a < b < c


@of_x
def early_returns(x):
    if x[0] > 1:
        return 1, 2
    y = x[1] * 2
    if x[1] > 0:
        if x[2] > 0:
            return [y, 3]
        y += 1
    for step in range(3):
        if x[3] > step - 1.5:
            y *= 2
            continue
        if x[2] > step:
            return np.array([y, step])
    return y, -y


@of_x
def breaks_and_else(x):
    total = 0
    for i, value in enumerate(x):  # noqa: B007
        for j in range(2):
            if value * j > 1:
                break
            total += value
        else:
            total -= 0.25
            continue
        if total > 0:
            break
    else:
        i = -1
    return total, i


@of_x
def counted_while(x):
    n, total = int(3 * abs(x[0])), 0.0
    while n > 0:
        total, n = total + n * x[1], n - 1
    return total


@of_x
def builtins(x):
    a, b, c, d = x
    return [
        min(a, b, 0.5) + max(x) + max([c, d], key=abs) + min((v for v in x if v > 0), default=7),
        abs(a) + round(b) + round(c, 1) + int(d) + float(a) + bool(b > 0) + pow(c, 2),
        sum(x) + sum(v * v for v in x if v < 1) + len([v for v in x if v > 0]),
        sorted(x)[1] + sorted([a, b, c], reverse=True)[0] + sorted(x, key=lambda v: -abs(v))[0],
        any(v > 1 for v in x) + 2 * all(v > -1.5 for v in x) + 4 * (a in (0, 1, 2.0)),
        divmod(a, 0.75)[0] + b // 0.5 + c % 1 + next((v for v in x if v > 0), -9),
        sum(map(abs, filter(lambda v: v < 0, x)))
        + sum(p * q for p, q in zip(x, reversed(x), strict=True)),
        max(enumerate(x), key=operator.itemgetter(1))[0] + list(x).index(max(x)) + [a, b].count(0),
    ]


@of_x
def mathematics(x):
    a, b, c, d = x
    return [
        math.sin(a) + math.atan2(b, 3) + math.hypot(a, b, c) + math.exp(d) + math.erf(a),
        math.floor(a) + math.ceil(b) + math.trunc(c) + math.copysign(2, d + 0.1) + math.fabs(a),
        math.log(a + 3, 2) + math.log10(b + 3) + math.pow(c + 3, d) + math.radians(a),
        math.prod(x) + math.fsum(x) + math.dist(x[:2], x[2:]) + math.isclose(a, b, abs_tol=0.3),
        statistics.mean([a, b]) + statistics.median(x) + statistics.pvariance([a, b, c]),
        abs(cmath.exp(1j * a) + complex(b, c)) + functools.reduce(operator.mul, x),
        bisect.bisect([-1, 0, 0.5], a) + bisect.bisect_left([-1, 0, 0.5], b),
    ]


@of_x
def errors_leave_no_value(x):
    assert x[0] < 1.6
    if x[1] > 1.6:
        raise ValueError(f"{x[1]:.2f} is too much")
    unused = sqrt(x[2] + 1.7)  # noqa: F841
    if x[3] < 1.7:
        y = 1 if math.log(x[3] + 1.8) > 0 else 2
    return y + 1 / float(x[0])


@of_x
def errors_that_are_caught(x):
    log = []
    try:
        try:
            y = math.sqrt(x[0])
            log.append(1)
            y += 1 / float(x[1])
        except ZeroDivisionError:
            y = 5
        else:
            y += TABLE[int(3 * x[2])]
        finally:
            log.append(2)
    except (ValueError, IndexError) as error:
        y = -1 if isinstance(error, ValueError) else -2
    with contextlib.suppress(KeyError):
        y += PRICES[round(x[3])]
    return y, sum(log)


@of_x
def return_through_finally(x):
    state = [0.0]

    def inner():
        try:
            if x[0] > 0:
                return x[1]
            state[0] += 1
        finally:
            state[0] += 10
        return x[2]

    return inner(), state[0]


@of_x
def any_stops_before_an_error(x):
    return any(math.sqrt(v) > 1 for v in [abs(x[0]), x[1]])


@of_x
def lists(x):
    found, same = [], []
    alias = same
    for value in x:
        if value > 0:
            found.append(value)
            same += [1]
    fixed = [0.0] * 3
    fixed[int(x[0] > 0) + int(x[1] > 0)] = x[2]
    first, *rest = fixed
    last = found[-1] if found else 9
    return len(found), max(found, default=0), last, len(alias), first, sum(rest), np.sum(found)


@of_x
def dicts_and_sets(x):
    state, counts = {"a": 1.0}, collections.defaultdict(float)
    if x[0] > 0:
        state["b"] = x[1]
        state.update(a=x[2])
    for value in x:
        counts["up" if value > 0 else "down"] += value
    squares = {k: v * v for k, v in state.items()}
    extra = state.setdefault("c", 4) + state.get("b", -1) + ("b" in state) + len(state)
    return sum(squares.values()), counts["up"], counts["down"], extra, round(x[3]) in {0, 2}


@of_x
def aliases_are_kept(x):
    left, right = [1.0], [2.0]
    either = left if x[0] > 0 else right
    either[0] += x[1]
    left[0] *= 2
    return left[0], right[0], either[0], either is left


class Mode(enum.Enum):
    OFF, ON = 0, 1


@of_x
def a_machine_of_states(x):
    mode, name, level = Mode.OFF, "idle", x[0]
    for step in range(30):
        if mode is Mode.OFF:
            if level < x[1]:
                mode, name = Mode.ON, "heating"
        elif level > x[2] + 0.03:
            mode, name = Mode.OFF, "cooling"
        level += 0.31 if name.startswith("heat") else -0.01 * step
    match name:
        case "idle" | "cooling" if x[3] > 0:
            return level, 1
        case "heating":
            return level, mode.value + 5
        case _:
            return level, len(f"{name}!")


@dataclasses.dataclass
class Tank:
    size: float
    level: float = 0.0
    spills: list = dataclasses.field(default_factory=list)

    def __post_init__(self):
        if self.size < 0:
            self.size = -self.size

    @property
    def room(self):
        return max(self.size - self.level, 0)

    @functools.cached_property
    def root(self):
        return math.sqrt(self.size)

    def fill(self, amount):
        if amount > self.room:
            self.spills.append(amount - self.room)
            self.level = self.size
        else:
            self.level += amount


class Heated(Tank):
    def __init__(self, size):
        super().__init__(size)
        self.__heat = 0

    def fill(self, amount):
        super().fill(amount / 2)
        self.__heat += amount > 0

    def __call__(self):
        return self.__heat

    def __add__(self, other):
        return self.level + other


@dataclasses.dataclass(frozen=True, slots=True)
class Point:
    x: float
    y: float


Pair = collections.namedtuple("Pair", "low high")


@of_x
def objects(x):
    tank, heated, note = Tank(x[0]), Heated(x[1]), SimpleNamespace(value=0)
    for amount in x[2:]:
        (tank if amount > 1 else heated).fill(amount)
        if tank.level > 0:
            note.value = note.extra = amount
    twin = copy.deepcopy(tank)
    twin.fill(1)
    point = Point(x[0], 1) if x[1] > 0 else dataclasses.replace(Point(2, 3), y=x[2])
    pair = Pair(*sorted(x[:2])) if x[3] > 0 else Pair(0, 1)
    return [
        tank.level + sum(tank.spills) + tank.root,
        heated() + (heated + 1),
        twin.level,
        note.value + getattr(note, "extra", 5) + hasattr(note, "extra"),
        point.x * point.y + pair.high - pair.low,
    ]


@of_x
def closures_and_generators(x):
    total = 0

    def add(value, *, scale=2):
        nonlocal total
        if value > 0:
            total += scale * value

    def positive(values):
        for value in values:
            if value > 0:
                yield value
        yield 0.5

    def endless():
        y = x[0]
        while True:
            yield (y := y / 2)

    class Local:
        factor = 3

        def twice(self, value):
            return self.factor * value if value > 0 else 0

    for value in positive(x):
        add(value)
    functools.partial(add, scale=1)(x[1])
    fib = functools.cache(lambda n: n if n < 2 else fib(n - 1) + fib(n - 2))
    return total, sum(itertools.islice(endless(), 3)), Local().twice(x[2]), fib(5), eval("x[3] + 1")


@of_x
def real_arrays_that_are_written_to(x):
    grid, counts, line = zeros((2, 2)), np.zeros(4, int), np.linspace(0, 1, 4)
    row, holder = grid[1], {"line": line}
    grid[1, 0] = x[0]
    if x[1] > 0:
        row[1] = 5
        counts[:2] = 3 * x[:2]
        line[::-1][0] += 1
    line *= x[2]
    BUFFER[:] = x
    BUFFER[int(x[0] > 0)] = 0
    return grid.sum(), counts.sum(), holder["line"].sum(), np.concatenate([row, BUFFER]).sum()


@of_x
def arrays_from_branches(x):
    y = x.copy()
    for step in range(3):
        if y[step] > 0:
            y = y / 2 - 0.5
        y += 0.25
    grid = np.outer(x, x)
    grid[np.argmax(x)] += 1
    return np.r_[y, grid[0], TABLE[np.argmin(x)], GRID[int(x[0]), int(x[1])]]


@of_x
def lengths_that_depend_on_x(x):
    n = int(abs(x[0])) + 1
    padded = np.zeros(n)
    padded[0] = x[1]
    heap = [x[1], x[2]]
    heapq.heapify(heap)
    picked = x[x > 0]
    return [
        sum(k * x[1] for k in range(n)) + sum(range(n, 5, 2)),
        x[:n].sum() + len(padded) + padded.mean(),
        heap[0] + len(picked) + sum(picked),
        np.vectorize(lambda v: v if v > 0 else 0.0)(x).sum(),
        np.piecewise(x, [x < 0], [lambda v: -v, 1.5]).sum() + np.poly1d([1, 2, 3])(x[0]),
    ]


@of_x
def text_that_is_only_shown(x):
    global total_calls
    total_calls += 1
    note = "x is {} and %s".format(x[0]) % x[1] + str(x)  # noqa: UP032
    if x[0] > 0:
        logging.getLogger(__name__).debug(note)
    return x[0]


@of_x
def real_numbers_as_keys(x):
    seen, totals = {(0.5, 0.5): 7.0}, collections.Counter()

    def simulated(a, b):
        if (a, b) not in seen:
            seen[a, b] = a * b + len(seen)
        return seen[a, b]

    for value in x:
        totals[value] += 1
    return simulated(*x[:2]), simulated(*x[2:]), simulated(*x[:2]), totals[1], max(totals.values())


@of_x
def places_where_a_condition_holds(x):
    (found,) = np.where(x > 0)
    first = found[0] if found.size else -1
    return first, len(found), x[found].sum(), TABLE[np.flatnonzero(x < 1)].sum(), x[x > -1][-1]


@of_x
def threads(x):
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        return sum(pool.map(lambda v: v if v > 0 else 0, x))


@of_x
def mixed_with_jax(x):
    gain = math.exp(x[0]) if x[1] > 0 else np.cos(x[0])

    def step(y, t):
        return y + 0.1 * gain * jnp.sin(y + t * x[3]), y

    end, path = jax.lax.scan(step, x[2], jnp.arange(4.0))
    path = path.at[0].set(gain)
    best = max(end, jnp.sum(path * TABLE))
    return best, np.sum(path) + jax.grad(lambda t: t**2 * gain)(x[3]), float(path[1:].mean())


@pytest.mark.parametrize("fun", OF_X, ids=lambda fun: fun.__name__)
def test_a_function_of_x(fun):
    model = assert_faithful(Problem(fun, [-2] * 4, 2))
    assert model.legend.assumptions == ()


@dataclasses.dataclass
class Metal:
    density: float
    grade: str

    def price(self, mass):
        return mass * (2 if self.grade == "fine" else 1)


@of_names
def options_of_every_kind(v):
    mass = v["metal"].density * v["length"]
    if v["finish"] == "painted":
        mass += 0.1 * v["count"]
    factor = {"raw": 1, "painted": 2, "plated": 3}[v["finish"]]
    return v["metal"].price(mass), factor * v["law"](v["length"]), len(v["finish"].upper())


@of_names
def whole_numbers_as_keys_and_lengths(v):
    n = v["count"]
    sizes = {f"M{k}": k / 2 for k in range(9)}
    return [
        sizes[f"M{n}"] + PRICES.get(n, 0) + TABLE[n % 4] + "abcdefgh".index("abcdefgh"[n]),
        sum([v["length"]] * n) + math.factorial(n) + math.comb(7, n) + (n & 1) + (n >> 1),
        sum(i * j for i in range(n) for j in range(i) if j != 1) + isinstance(n, int),
        np.ones(n).sum() + np.linspace(0, v["length"], n + 1).sum() + np.roll(TABLE, n)[0],
    ]


@of_names
def types_of_mixed_options(v):
    size = v["size"]
    return isinstance(size, int), len(str(size)), size // 1, type(size) is float, v["on"] is True


@of_names
def arrays_of_objects(v):
    return sum(len(each) for each in v["layers"]), np.sum(v["layers"] == "glass")


@pytest.mark.parametrize("fun", OF_NAMES, ids=lambda fun: fun.__name__)
def test_a_function_of_named_variables(fun):
    variables = {
        "length": Real(1, 2),
        "count": Integer(0, 7),
        "metal": Choice({"lead": Metal(11.3, "crude"), "tin": Metal(7.3, "fine")}),
        "finish": Choice(["raw", "painted", "plated"]),
        "law": Choice({"root": math.sqrt, "cube": lambda t: t**3}),
        "size": Choice([1, 2.5, 4]),
        "on": Choice([False, True]),
        "layers": Choice(["glass", "air", "foam"], shape=12),
    }
    assert_faithful(Problem(fun, variables=variables))
