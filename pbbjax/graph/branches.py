"""What a condition says about its branches: where each is taken, and whether they meet."""

import math
from collections.abc import Callable, Sequence

from pbbjax.graph.builder import Builder
from pbbjax.graph.nodes import Program, supports
from pbbjax.operations import COMPARISONS, CONDITIONS

_REACH = 64  # nodes; how far into a branch a condition is followed


def select(g: Builder, condition: int, no: int, yes: int) -> int:
    """`yes` where the condition holds and `no` elsewhere, using what a comparison tells of each."""
    op, compared, _ = g.nodes[condition]
    if op == "not":
        return select(g, compared[0], yes, no)
    if op not in COMPARISONS or no == yes:
        return g.make("select", condition, no, yes)
    moving, edge = _moving_and_edge(g, *compared)
    below = moving == compared[0]
    meet, limit = _meet(g, no, yes, moving, edge), g.numbers[edge]
    if op != "eq" and limit is not None and math.isfinite(limit):
        sides = [(limit, math.inf), (-math.inf, limit)]
        no, yes = (
            _substitute(g, case, {moving: g.make("restrict", moving, param=side)})
            for case, side in zip((no, yes), sides if below else sides[::-1], strict=True)
        )
    return g.make("join" if meet else "select", condition, no, yes)


def choose(g: Builder, index: int, case: Callable[[int], int], count: int) -> int:
    """`case(index)` for a whole number, which is clamped to the range from 0 to `count` - 1."""
    if g.numbers[index] is not None:
        return case(min(max(int(g.numbers[index]), 0), count - 1))
    if g.nodes[index][0] in CONDITIONS:
        return select(g, index, case(0), case(min(1, count - 1)))

    def among(places: Sequence[int]) -> int:
        if len(places) == 1:
            return case(places[0])
        half = len(places) // 2
        later = g.make("le", g.constant(places[half]), index)
        return g.make("select", later, among(places[:half]), among(places[half:]))

    return among(range(count))


def rejoined(program: Program, free: int) -> Program:
    """`program`, in which variables took the places of other nodes; `free` has their bits.

    A join's branches may have met only by way of those nodes, so that is proved again.
    """
    g, masks, made = Builder(program.n), supports(program.nodes), list(range(program.n))
    for i, (op, operands, param) in enumerate(program.nodes[program.n :], program.n):
        operands = tuple(made[x] for x in operands)
        if op == "join" and masks[i] & free:
            test, compared, _ = g.nodes[operands[0]]
            _, no, yes = operands
            meet = test in COMPARISONS and _meet(g, no, yes, *_moving_and_edge(g, *compared))
            op = "join" if meet else "select"
        made.append(g.constant(param) if op == "constant" else g.make(op, *operands, param=param))
    return g.program([made[x] for x in program.outputs])


def out_of_branch(program: Program, inner: int) -> Program:
    """`program`, whose rows were cut out of branches, without what held only in those.

    Conditions on the variables with the bits `inner` are still within it.
    """
    g, masks, made = Builder(program.n), supports(program.nodes), list(range(program.n))
    for i, (op, operands, param) in enumerate(program.nodes[program.n :], program.n):
        operands = tuple(made[x] for x in operands)
        if op == "restrict" and not masks[i] & inner:
            made.append(operands[0])
        else:
            made.append(
                g.constant(param) if op == "constant" else g.make(op, *operands, param=param)
            )
    return g.program([made[x] for x in program.outputs])


def _moving_and_edge(g: Builder, a: int, b: int) -> tuple[int, int]:
    """Of two compared nodes, the edge is the constant one, or else the earlier."""
    return (a, b) if g.numbers[a] is None and (g.numbers[b] is not None or a > b) else (b, a)


def _meet(g: Builder, no: int, yes: int, a: int, b: int) -> bool:
    """Whether both cases provably have the same value wherever a = b."""
    equal = {a: b}
    if g.nodes[a][0] == "abs":  # |r| = b also fixes r ** 2, as in the Huber loss
        equal[g.make("square", g.nodes[a][1][0])] = g.make("square", b)
    first, second = (_substitute(g, case, dict(equal), bare=True) for case in (no, yes))
    return first == second or (g.numbers[first] == 0 and g.numbers[second] == 0)


def _substitute(g: Builder, root: int, done: dict[int, int], bare: bool = False) -> int:
    """Replace nodes near `root` as `done` says; `bare` drops what other conditions have added.

    The replacements are equalities, so leaving any occurrence as it is does no harm.
    """
    oldest, near = min(done), [root]
    for node in near:  # grows, breadth first
        if node > oldest and node not in done and len(near) < _REACH:
            near += [x for x in dict.fromkeys(g.nodes[node][1]) if x not in near]
    for node in sorted(set(near) - set(done)):
        op, operands, param = g.nodes[node]
        replaced = tuple(done.get(x, x) for x in operands)
        if bare and op == "restrict":
            done[node] = replaced[0]
        elif replaced != operands:
            # A join's branches met at its own edge. After a partial change they may not.
            done[node] = (
                select(g, *replaced)
                if op == "join" and not bare
                else g.make(op, *replaced, param=param)
            )
    return done.get(root, root)
