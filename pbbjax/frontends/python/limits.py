"""The limit of an iteration, as the root of `step(y) = y` in place of all its passes.

The step is read off the graph. Passes that do the same thing make the same nodes, so that each node
of the last pass has a twin one stride before it. What it takes from that earlier pass is its state.
"""

from collections.abc import Sequence

from pbbjax.frontends.scipy import solving
from pbbjax.frontends.scipy.callbacks import Callback, placeholder
from pbbjax.frontends.trace import Trace
from pbbjax.graph import branches
from pbbjax.operations import CONDITIONS

_MOST_UNKNOWNS, _MOST_NODES = 8, 1000  # of a step


class Limit:
    """`marks` count the graph's nodes after each pass. `assumption` is that on their number."""

    def __init__(self, trace: Trace, marks: Sequence[int], assumption: str) -> None:
        self._trace, self._g, self._marks, self._assumption = trace, trace.g, marks, assumption
        self._start, self._stride = marks[-2], marks[-1] - marks[-2]
        self._roots: dict[tuple[int, ...], list[int]] = {}

    def __call__(self, nodes: list[int]) -> list[int] | None:
        """What some nodes of the last two passes become. None unless those repeat one step."""
        nodes = [x + self._stride if self._is_state(x) else x for x in nodes]
        if (found := self._step(nodes)) is None:
            return None
        body, state = found
        if state not in self._roots:
            g, unknowns = self._g, [placeholder(self._trace, x) for x in state]
            stepped = self._copied(body, dict(zip(state, unknowns, strict=True)))
            residuals = (g.sub(stepped[x + self._stride], stepped[x]) for x in state)
            callback = Callback(g, tuple(unknowns), tuple(residuals))
            self._roots[state] = solving.from_start(self._trace, callback, self._early(state))
        roots = self._roots[state]
        given = dict(zip(state, roots, strict=True))
        made = self._copied(body, given | {x + self._stride: y for x, y in given.items()})
        return [made.get(x, x) for x in nodes]

    def assume(self) -> None:
        """Once a limit takes the place of the last pass."""
        self._trace.assumptions.pop(self._assumption, None)
        sentence = self._assumption.removesuffix("the last pass.") + (
            "its fixed point. It is taken to converge wherever there is one, and to the one that "
            "Newton's method reaches."
        )
        self._trace.assumptions[sentence] = None

    def _is_state(self, node: int) -> bool:
        return self._start - self._stride <= node < self._start

    def _step(self, nodes: list[int]) -> tuple[list[int], tuple[int, ...]] | None:
        """The nodes of the last pass that these need in any pass, and their state."""
        every, stride, body, state = self._g.nodes, self._stride, set[int](), set[int]()
        pending = [x for x in nodes if x >= self._start]
        while pending:
            if (i := pending.pop()) in body:
                continue
            body.add(i)
            op, operands, param = every[i]
            twins = tuple(x - stride if x >= self._start - stride else x for x in operands)
            if i >= self._marks[-1] or every[i - stride] != (op, twins, param):
                return None
            state.update(filter(self._is_state, operands))
            pending += (x + stride if self._is_state(x) else x for x in operands)
            pending = [x for x in pending if x >= self._start]
        numbers = all(every[x][0] not in CONDITIONS | {"bundle"} for x in state)
        fits = 0 < len(state) <= _MOST_UNKNOWNS and len(body) <= _MOST_NODES
        return (sorted(body), tuple(sorted(state))) if numbers and fits else None

    def _copied(self, body: list[int], made: dict[int, int]) -> dict[int, int]:
        g = self._g
        for i in body:
            if i not in made:
                op, operands, param = g.nodes[i]
                new = [made.get(x, x) for x in operands]
                # Whether the branches of a join meet has to be proved again.
                made[i] = (
                    branches.select(g, *new) if op == "join" else g.make(op, *new, param=param)
                )
        return made

    def _early(self, state: tuple[int, ...]) -> list[int]:
        """The twins of the state in the first pass that is like the later ones."""
        marks, nodes, back = self._marks, self._g.nodes, 0
        for passes in range(1, len(marks) - 2):
            steps = passes * self._stride
            alike = marks[-3 - passes] == marks[-3] - steps
            if not (alike and all(nodes[x - steps][0] == nodes[x][0] for x in state)):
                break
            back = steps
        return [x - back for x in state]
