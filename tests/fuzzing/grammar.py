"""Random programs as people write them, printed as `jax.numpy` source.

A production is a line of source with holes. The size of an expression is the length of the
vector, or 0 for a scalar; "alike" means of the size that is being written.

| hole | filled with |
|---|---|
| `$e`, `$s`, `$v` | an expression: alike, scalar, or a vector of any length |
| `$u`, `$w` | a name for an alike expression or a vector, the same throughout the production |
| `$c`, `$b` | a condition: alike, or scalar |
| `$i` | an integer computed from x, which may be out of range |
| `$k`, `$p`, `$q` | a constant: any, positive, or the same throughout the production |
| `$n`, `$j` | the size, and a constant index below it |
| `$row`, `$table`, `$knots` | constants: `$n` of any kind, four of any kind, four increasing |
| `$matrix` | a constant one, of `$n` rows and columns |
| `$f`, `$g`, `$h` | a function: of one alike value, of one scalar, or element by element |
"""

import re
from collections.abc import Callable
from contextlib import contextmanager

import numpy as np

LONGEST = 4  # vectors have 2 to this many elements
PARAMETERS = 3  # the length of `p`, which is passed in `args`

ARITHMETIC = (
    *("($e + $e)", "($e - $e)", "($e * $e)", "($k * $e)", "($e + $k)", "($e * $s)", "(-$e)"),
    *("($e / (1 + $e ** 2))", "($e ** 2)", "($e ** 3)", "($u * ($q - $u))", "(p[0] * $e + p[1])"),
    *("jnp.polyval($table, $e)", "jnp.hypot($e, $p)", "($e / $p)"),
)
SMOOTH = (
    *(f"jnp.{name}($e)" for name in ("sin", "cos", "tanh", "arctan", "arcsinh")),
    *("jnp.exp(-$e ** 2)", "jnp.exp(0.3 * $e)", "jnp.log1p($e ** 2)", "jnp.logaddexp($e, $e)"),
)
ACTIVATIONS = (
    *(f"jax.nn.{name}($e)" for name in ("relu", "relu6", "elu", "softplus", "sigmoid", "silu")),
    *(f"jax.nn.{name}($e)" for name in ("gelu", "hard_tanh", "soft_sign", "leaky_relu")),
    *("jax.nn.leaky_relu($e, $p)", "jax.nn.celu($e, $p)"),
)
KINKS = (
    *("jnp.abs($e)", "jnp.maximum($e, $e)", "jnp.minimum($e, $e)", "jnp.maximum($e, $k)"),
    *("jnp.clip($e, -$p, $p)", "jnp.interp($e, $knots, $table)"),
)
JUMPS = (
    *(f"jnp.{name}($e)" for name in ("floor", "ceil", "round", "trunc", "sign")),
    *("($e % $p)", "($e // $p)", "($c * $e)", "$c.astype(float)", "$e.astype(int).astype(float)"),
)
CONDITIONALS = (
    *("jnp.where($c, $e, $e)", "jnp.where($b, $e, $k)", "jnp.where($u > $q, $u, $e)"),
    "jnp.where($u > $q, $k * ($u - $q), $k * ($u - $q))",
    "jnp.where(jnp.abs($u) <= 1, 0.5 * $u ** 2, jnp.abs($u) - 0.5)",
    "jnp.select([$c, $c], [$e, $e], $k)",
    "jnp.piecewise($u, [$u < $k, $u > $k], [$h, $h, $k])",
    "lax.cond($b, $f, $f, $e)",
    "lax.switch($i, [$f, $f, $f], $e)",
)
SUMMARIES = ("jnp.sum($v)", "$v.sum()", "jnp.mean($v)", "jnp.max($v)", "$v[0]", "$v[1]", "$v[-1]")
REDUCTIONS = (
    *SUMMARIES,
    *("jnp.prod($v)", "jnp.min($v)", "jnp.var($v)", "($w @ $w[::-1])", "jnp.linalg.norm($v)"),
    *("jax.nn.logsumexp($v)", "jnp.trace(jnp.outer($w, $w))", "jnp.sum($w, where=$w > $k)"),
)
LOOKUPS = (
    *("$v[$i]", "jnp.asarray($table)[$i]", "jnp.asarray(p)[$i]", "$i.astype(float)"),
    *("jnp.take($v, $i, mode='clip')", "lax.dynamic_slice($v, ($i,), (1,))[0]"),
    *("$v[jnp.array([$i, $i])].sum()", "jnp.interp($s, $knots, jnp.array([$s, $k, $s, $k]))"),
)
REARRANGEMENTS = (
    *("$e[::-1]", "jnp.roll($e, 1)", "jnp.sort($e)", "jnp.cumsum($e)", "jnp.cumprod($e)"),
    *("$e.at[$j].set($s)", "$e.at[$j].add($s)", "$e.at[$i].set($s)", "$e.at[$i].add($s)"),
    *("$e.at[1:].add($s)", "jnp.pad($e, 1)[:$n]", "jnp.tile($e, 2)[1:$n + 1]", "($row * $e)"),
    *("jax.nn.softmax($e)", "jax.vmap($g)($e)", "jnp.diff($e, prepend=$k)"),
    *("jnp.stack([$e, $e]).max(axis=0)", "jnp.stack([$e, $e], axis=1).reshape(2, $n)[1]"),
    *("jnp.split(jnp.concatenate([$e, $e]), 2)[1]", "jnp.einsum('i,j->i', $e, $v)"),
    *("(jnp.outer($e, $e).T @ $row)", "$e[jnp.floor($e).astype(int)]"),
)
SEQUENCES = (
    *("jnp.convolve($e, $v)[1:$n + 1]", "jnp.correlate($e, $row, 'full')[:$n]"),
    *(
        "$e[jnp.argsort($e)]",
        "jnp.argsort($e).astype(float)",
        "lax.top_k(jnp.append($e, $k), $n)[0]",
    ),
    *("$e.at[$i].multiply($s)", "$e.at[$j].divide(1 + $s ** 2)", "$e.at[$i].max($s)"),
)
# A general matrix, whose pivots may vanish, and a definite one.
GENERAL, DEFINITE = "($matrix + jnp.outer($e, $row))", "(jnp.outer($u, $u) + $p * np.eye($n))"
SYSTEMS = (
    *(f"jnp.linalg.solve({matrix}, $e)" for matrix in (GENERAL, DEFINITE, "$matrix")),
    *(f"jnp.linalg.inv({GENERAL})[$j]", f"(jnp.linalg.det({GENERAL}) * $row)"),
    "jnp.linalg.solve($matrix - $matrix * np.eye($n) + jnp.diag($e), $row)",
    "jnp.linalg.solve((np.tri($n) * $e) @ np.tri($n).T + $s * np.ones(($n, $n)), $e)",
    "jnp.linalg.solve((np.tri($n).T * $e) @ np.tri($n), $e)",
    f"jnp.linalg.cholesky({DEFINITE} - $k * np.eye($n))[-1]",
    f"jax.scipy.linalg.solve_triangular({GENERAL}, $e, lower=True)",
)
COMPLEX = (
    *("jnp.abs(($e + 1j * $e) / ($p + 1j * $e))", "(($e + 1j * $e) ** 3).imag"),
    *("jnp.angle($e + 1j * ($p + $e ** 2))", "(jnp.exp(1j * $e) * jnp.conj($e + 2j)).real"),
    *("jnp.abs(jnp.polyval($table, 1j * $e + $k))", "jnp.where($c, $e + 1j, 1j * $e).imag"),
)
SPECIAL = (
    *(
        "jax.scipy.special.gammaln($p + $e ** 2)",
        "jax.scipy.special.ndtri(0.5 + 0.49 * jnp.sin($e))",
    ),
    *("jnp.copysign($e, $e)", "(2 ** jnp.clip($i, 0, 5) * $e)"),
)
TRANSFORMATIONS = ("jax.jit($f)($e)", "jax.checkpoint($f)($e)", "$f($e)", "lax.stop_gradient($e)")
COMPARISONS = ("($e > $k)", "($e <= $k)", "($e < $e)", "($e >= $s)", "(jnp.floor($e) == 0)")
CONNECTIVES = ("($c & $c)", "($c | $c)", "(~$c)", "($c ^ $b)")
SCALAR_CONDITIONS = ("jnp.any($v > $k)", "jnp.all($v < $k)", "($i == 1)")
INDICES = (
    *("jnp.floor($s).astype(int)", "jnp.round($s).astype(int)", "$s.astype(int)"),
    *("jnp.argmin($v)", "jnp.argmax($v)", "jnp.searchsorted($knots, $s)", "$b.astype(int)"),
    *("jnp.sum($v > $k)", "($s.astype(int) % 3)", "($s.astype(int) // 2)"),
)
# A partial function of `$u`, a condition under which it is defined, and a point where it is.
PARTIAL = (
    ("jnp.sqrt($u)", "$u > 0", "1.0"),
    ("jnp.sqrt($u - $q)", "$u >= $q", "$q"),
    ("jnp.sqrt(1 - $u ** 2)", "jnp.abs($u) < 1", "0.0"),
    ("jnp.log($u)", "$u > $p", "1.0"),
    ("($u * jnp.log($u))", "$u > 0", "1.0"),
    ("jnp.log1p($u)", "$u > 0", "0.0"),
    ("($u ** 1.5)", "$u > 0", "1.0"),
    ("jnp.arcsin($u)", "jnp.abs($u) <= 1", "0.0"),
    ("jnp.arccosh($u)", "$u > 1", "2.0"),
    ("($e / $u)", "jnp.abs($u) > $p", "1.0"),
)


class Writer:
    """Writes the body of `model(x, p)` line by line, and keeps the names that are in scope."""

    def __init__(self, rng: np.random.Generator):
        self.rng = rng
        self.lines = ["def model(x, p):"]
        self.scope: list[tuple[str, int]] = []
        self.level = 1
        self.names = 0
        # Each program has its own taste, so that a few features meet often (swarm testing).
        self.taste = rng.exponential(size=16)

    def source(self, results: list[str]) -> str:
        return "\n".join([*self.lines, f"    return jnp.array([{', '.join(results)}])", ""])

    def statements(self, count: int, depth: int) -> None:
        """Assigns `count` new names, which later expressions prefer to older ones."""
        for _ in range(count):
            size = self.scope[-1][1]
            if self.rng.random() < 0.4:
                size = self.length() if self.rng.random() < 0.7 else 0
            self.assign(self.compound(size, depth), size)

    def results(self, count: int) -> list[str]:
        """A scalar from each of the latest names."""
        latest = [self.scope[-1 - row % len(self.scope)] for row in range(count)]
        return [self.pick(SUMMARIES).replace("$v", name) if size else name for name, size in latest]

    def assign(self, expression: str, size: int) -> str:
        if expression.isidentifier():
            return expression
        name = self.fresh("v" if size else "s")
        self.emit(f"{name} = {expression}")
        self.scope.append((name, size))
        return name

    def expression(self, size: int, depth: int) -> str:
        if depth <= 0 or self.rng.random() < 0.3:
            return self.leaf(size)
        return self.compound(size, depth)

    def compound(self, size: int, depth: int) -> str:
        families = [
            (4, ARITHMETIC),
            (2, SMOOTH),
            (2, ACTIVATIONS),
            (2, KINKS),
            (0.7, JUMPS),
            (2, CONDITIONALS),
            (2, self.guard),
            (1, self.loop),
            (0.5, TRANSFORMATIONS),
            (3, REARRANGEMENTS if size else REDUCTIONS),
            (2, self.assembly if size else LOOKUPS),
            (1.5, SYSTEMS + SEQUENCES if size else SPECIAL),
            (1, COMPLEX + SPECIAL),
        ]
        weights = np.array([weight for weight, _ in families]) * self.taste[: len(families)]
        _, family = families[self.rng.choice(len(families), p=weights / weights.sum())]
        if callable(family):
            return family(size, depth - 1)
        return self.fill(self.pick(family), size, depth - 1)

    def leaf(self, size: int) -> str:
        """A name in scope, the later the likelier, taken apart or put together to fit."""
        name, found = self.scope[-1 - (self.rng.geometric(0.6) - 1) % len(self.scope)]
        if found == size:
            return name
        if not size:
            return f"{name}[{self.rng.integers(found)}]"
        if found > size:
            return self.pick((f"{name}[:{size}]", f"{name}[-{size}:]"))
        return f"jnp.array([{', '.join(self.leaf(0) for _ in range(size))}])"

    def guard(self, size: int, depth: int) -> str:
        value, defined, safe = self.pick(PARTIAL)
        other = self.pick(("$e", "$u", "$k", "($k * $u)"))
        forms = [
            f"jnp.where({defined}, {value}, {other})",
            f"jnp.where(~({defined}), {other}, {value})",
            f"jnp.select([{defined}], [{value}], {other})",
            f"jnp.where({defined}, {value.replace('$u', f'jnp.where({defined}, $u, {safe})')}, $e)",
        ]
        if not size:
            forms.append(f"lax.cond({defined}, lambda: {value}, lambda: {other})")
        return self.fill(value if self.rng.random() < 0.08 else self.pick(forms), size, depth)

    def assembly(self, size: int, depth: int) -> str:
        """A vector made of scalars, of shorter vectors, or by a matrix."""
        elements = ", ".join(["$s"] * size)
        columns = self.length()
        matrix = f"np.array({self.rng.normal(size=(size, columns)).round(1).tolist()})"
        forms: tuple[Callable[[], str], ...] = (
            lambda: f"jnp.array([{elements}])",
            lambda: f"jnp.stack([{elements}])",
            lambda: "jnp.concatenate([$s[None], $e[1:]])",
            lambda: "jnp.append($e[:-1], $s)",
            lambda: "jnp.zeros($n).at[0].set($s).at[-1].set($s)",
            lambda: f"({matrix} @ {self.expression(columns, depth)})",
        )
        return self.fill(self.pick(forms)(), size, depth)

    def loop(self, size: int, depth: int) -> str:
        start = self.expression(size, depth)
        length = size or self.length()
        items = self.assign(self.expression(length, depth), length)
        carry, item, step = self.fresh("c"), self.fresh("a"), self.fresh("step")
        form = self.pick(("scan", "scan", "fori", "for"))
        if form == "for":
            self.emit(f"{carry} = {start}")
            with self.block(f"for {item} in {items}:", (item, 0), (carry, size)):
                self.emit(f"{carry} = {self.update(carry, size, depth)}")
            return carry
        if form == "fori":
            with self.block(f"def {step}(i, {carry}):", (item, 0), (carry, size)):
                self.emit(f"{item} = {items}[i]")
                self.emit(f"return {self.update(carry, size, depth)}")
            return f"lax.fori_loop(0, {length}, {step}, {start})"
        with self.block(f"def {step}({carry}, {item}):", (carry, size), (item, 0)):
            self.emit(f"return {self.update(carry, size, depth)}, {self.expression(0, depth)}")
        reverse = self.pick(("", "", ", reverse=True"))
        return f"lax.scan({step}, {start}, {items}{reverse})[{self.pick((0, 1)) if size else 0}]"

    def update(self, carry: str, size: int, depth: int) -> str:
        self.statements(self.rng.integers(2), 1)
        change = self.compound(size, depth)
        return self.pick((change, f"{carry} + {change}", f"0.5 * {carry} + {change}"))

    def function(self, size: int, depth: int) -> str:
        name, argument = self.fresh("inner"), self.fresh("a")
        with self.block(f"def {name}({argument}):", (argument, size)):
            self.emit(f"return {self.expression(size, depth)}")
        return name

    def condition(self, size: int, depth: int) -> str:
        chance = self.rng.random()
        if depth >= 0 and chance < 0.2:
            return self.fill(self.pick(CONNECTIVES), size, depth - 1)
        table = SCALAR_CONDITIONS if not size and chance > 0.85 else COMPARISONS
        return self.fill(self.pick(table), size, depth - 1)

    def fill(self, production: str, size: int, depth: int) -> str:
        length = self.length()
        holes: dict[str, Callable[[], object]] = {
            "e": lambda: self.expression(size, depth),
            "s": lambda: self.expression(0, depth),
            "v": lambda: self.expression(self.length(), depth),
            "u": lambda: self.assign(self.expression(size, depth), size),
            "w": lambda: self.assign(self.expression(length, depth), length),
            "c": lambda: self.condition(size, depth),
            "b": lambda: self.condition(0, depth),
            "i": lambda: self.fill(self.pick(INDICES), 0, depth - 1),
            "k": self.constant,
            "q": self.constant,
            "p": lambda: self.pick((0.1, 0.25, 0.5, 0.7, 1.0, 2.0)),
            "n": lambda: size,
            "j": lambda: self.rng.integers(size),
            "row": lambda: f"np.array({[self.constant() for _ in range(size)]})",
            "table": lambda: f"np.array({[self.constant() for _ in range(4)]})",
            "matrix": lambda: f"np.array({self.rng.normal(size=(size, size)).round(3).tolist()})",
            "knots": lambda: f"np.array({sorted((self.rng.permutation(9)[:4] / 2 - 2).tolist())})",
            "f": lambda: self.function(size, depth),
            "g": lambda: self.function(0, depth),
            "h": lambda: "lambda a: " + self.pick(SMOOTH + ACTIVATIONS[:10]).replace("$e", "a"),
        }
        kept: dict[str, str] = {}

        def filled(match: re.Match) -> str:
            hole = match[1]
            if hole not in kept or hole not in "uwq":
                kept[hole] = str(holes[hole]())
            return kept[hole]

        return re.sub(r"\$([a-z]+)", filled, production)

    def constant(self) -> float:
        if self.rng.random() < 0.5:
            return self.pick((0.0, 0.0, 0.5, 1.0, -1.0, 2.0))
        return round(self.rng.uniform(-2, 2), 2)

    def length(self) -> int:
        return int(self.rng.integers(2, LONGEST + 1))

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def fresh(self, stem: str) -> str:
        self.names += 1
        return f"{stem}{self.names}"

    def emit(self, line: str) -> None:
        self.lines.append("    " * self.level + line)

    @contextmanager
    def block(self, header: str, *names: tuple[str, int]):
        self.emit(header)
        outer = self.scope
        self.scope, self.level = [*outer, *names], self.level + 1
        yield
        self.scope, self.level = outer, self.level - 1


def random_source(rng: np.random.Generator, variables: int) -> str:
    """The source of `model(x, p)`: many short steps, or a few nested ones.

    It returns a value from every step, so that a later step cannot hide an earlier one's fault.
    """
    writer = Writer(rng)
    writer.scope.append(("x", variables) if variables > 1 else ("x[0]", 0))
    count, depth = writer.pick(((4, 1), (6, 1), (8, 1), (3, 2), (5, 2)))
    writer.statements(count, depth)
    return writer.source(writer.results(count))
