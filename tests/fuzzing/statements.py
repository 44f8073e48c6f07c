"""Random plain Python with branches, mutation, early exits, loops and errors, held to plain calls.

The graph is judged directly, so none of a run's own checks can hide a fault.
"""

import itertools
import linecache
from collections import Counter

import numpy as np
import plain_calls
from fuzzing.program import Fault

import pbbjax
from pbbjax.modelling.model import build

PRELUDE = """
import dataclasses, math
import numpy as np

TABLE = [0.5, -1.0, 2.0]

@dataclasses.dataclass
class Tank:
    level: float
    mode: str = "idle"

    def fill(self, amount):
        if amount < 0:
            return False
        self.level, self.mode = min(self.level + amount, 3), "filling"
        return True

def helper(value, items):
    if value > 1:
        items.append(value)
        return 1
    if value < -1.5:
        raise ValueError("too low")
    return value / 2

def model(v):
    a, b, c, n, kind = v["a"], v["b"], 0.5, v["n"], v["kind"]
    fixed, grown, book = [1.0, b, 0], [], {"p": a}
    array, tank, other = np.zeros(3), Tank(a), Tank(1.0)
    alias, view, either = fixed, array[1:], tank
"""
RESULT = "(a + 2 * b + 3 * c, sum(fixed) + sum(grown) + len(grown), sum(book.values()), "
RESULT += "array @ [1, 2, 4], tank.level + 2 * other.level + len(tank.mode))"
LEAVES = [
    "a",
    "b",
    "c",
    "a",
    "b",
    "n",
    "1",
    "0.5",
    "-1",
    "2",
    "fixed[1]",
    "alias[0]",
    "array[1]",
    "view[0]",
    "tank.level",
    "either.level",
    "book['p']",
]
NUMBERS = (
    *("({} + {})", "({} - {})", "({} * 0.5)", "min({}, {})", "max({}, {}, 0)", "abs({})"),
    *("math.floor({})", "round({})", "float({})", "math.sqrt({} + 2)", "math.sin({})"),
    *("({} if ? else {})", "(? and {} or {})", "TABLE[int({})]", "fixed[n % 3]", "array[n - 2]"),
    *("book.get('q', {})", "len(grown)", "max(grown, default={})", "helper({}, grown)"),
    *("sum(y for y in fixed if y > {})", "sorted([{}, {}, 0])[1]", "dict(lin=1, log={})[kind]"),
)
TESTS = (
    *("{} > {}", "{} <= {}", "{} < 0.5", "-1 <= {} < 1", "n == 2", "kind == 'lin'", "grown"),
    *("(? and ?)", "(? or ?)", "not ?", "'q' in book", "tank.mode == 'idle'", "either is tank"),
    *("any(y > {} for y in fixed)", "either.fill({})"),
)
SIMPLE = (
    *("a = {}", "b = {}", "c += {}", "a, b = b, {}", "fixed[0] = {}", "alias[n % 3] -= {}"),
    *("grown.append({})", "book['q'] = {}", "book[kind] = {}", "array[2] = {}", "view += {}"),
    *("array[array > {}] = 1", "array[n - 2] += {}", "tank.fill({})", "either.level = {}"),
    *("either = other", "alias = [{}, 1, 2]", "n = bool(?) + 1", "kind = 'log'", "fixed.reverse()"),
)
_names = itertools.count()


class Writer:
    def __init__(self, rng):
        self.rng = rng

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def filled(self, text, depth=2):
        """Each {} is a number, and each ? a condition."""
        parts = text.replace("?", "{?}").replace("{?}", "\0?\0").replace("{}", "\0#\0").split("\0")
        return "".join(
            self.number(depth - 1) if x == "#" else f"({self.test(depth - 1)})" if x == "?" else x
            for x in parts
        )

    def number(self, depth):
        is_leaf = depth < 0 or self.rng.random() < 0.4
        return self.pick(LEAVES) if is_leaf else self.filled(self.pick(NUMBERS), depth)

    def test(self, depth):
        return self.filled(self.pick(TESTS[:6] if depth < 0 else TESTS), depth)

    def block(self, depth, in_loop=False):
        count = self.rng.integers(1, 4) + (depth == 3)
        return [line for _ in range(count) for line in self.statement(depth, in_loop)]

    def statement(self, depth, in_loop):
        def under(head, in_loop=in_loop):
            return [self.filled(head), *(f"    {x}" for x in self.block(depth - 1, in_loop))]

        kind = self.rng.integers(12) if depth else 0
        if kind < 5:
            return [self.filled(self.pick(SIMPLE))]
        if kind < 8:
            arms = self.pick([(), ("else:",), ("elif ?:", "else:")])
            return [line for head in ("if ?:", *arms) for line in under(head)]
        if kind == 8:
            exits = [f"return {RESULT}", "raise ValueError", *["break", "continue"] * 2 * in_loop]
            return [*under("if ?:"), f"    {self.pick(exits)}"]
        if kind == 9:
            head = self.pick(["for c in range(2):", "for _ in range(n):", "for c in list(fixed):"])
            return under(head, True) + (under("else:") if self.rng.random() < 0.2 else [])
        if kind == 10:
            k = f"k{depth}"
            first, *body = under(f"while {k} > 0 and ?:", True)
            return [f"{k} = min(n, 2)", first, f"    {k} -= 1", *body]
        tail = self.pick(["except ValueError:", "except (IndexError, KeyError):", "finally:"])
        return under("try:") + (under(tail) if "except" in tail else [tail, "    c += 1"])


def random_source(rng):
    lines = [*Writer(rng).block(3), f"return {RESULT}"]
    return PRELUDE + "".join(f"    {line}\n" for line in lines)


def function_of(source):
    name, module = f"<fuzzed {next(_names)}>", {"__name__": "__main__"}
    linecache.cache[name] = len(source), None, source.splitlines(True), name
    exec(compile(source, name, "exec"), module)
    return module["model"]


def problem_of(source):
    variables = {"a": pbbjax.Real(-2, 2), "b": pbbjax.Real(-2, 2), "n": pbbjax.Integer(0, 3)}
    variables["kind"] = pbbjax.Choice(["lin", "log"])
    return pbbjax.Problem(function_of(source), variables=variables)


def check(source):
    problem = problem_of(source)
    x = plain_calls.sample(problem, 96)
    try:
        model = build(problem)
    except (ValueError, IndexError, KeyError):
        if any(plain_calls.called(problem, point) is not None for point in x.T):
            raise
        return Counter(valueless=1)
    with np.errstate(invalid="ignore"):
        found, open_ = plain_calls.faults(problem, x, model)
    if found:
        raise Fault(found[0])
    return Counter(calls=x.shape[1] - open_)
