"""One trial of each kind from a seed. Each returns counts of what it checked, or raises."""

from collections import Counter
from contextlib import contextmanager

import numpy as np
from fuzzing import (
    aggregates,
    equations,
    logical,
    lookups,
    members,
    models,
    needles,
    open_ended,
    plain,
    powers,
    ratios,
    statements,
    steps,
    stocks,
)
from fuzzing.boxes import Sample, check_slopes, check_values, sample
from fuzzing.certificates import Case, check_certificate, solve
from fuzzing.grammar import PARAMETERS, random_source
from fuzzing.program import Program

import pbbjax

BOXES = 48
SPOT_CHECKS = 4  # pbbjax's own check of a trace is slow, so it meets JAX on one seed in this many


def sampled_program(rng: np.random.Generator) -> tuple[Program, Sample]:
    n = int(rng.integers(1, 5))
    program = Program(random_source(rng, n), rng.uniform(-2, 2, PARAMETERS).round(2))
    with _showing(program):
        return program, sample(rng, program, n, BOXES)


def values(seed: int) -> Counter:
    """`enclose` on a random program."""
    program, at = sampled_program(np.random.default_rng([seed, 1]))
    with _showing(program):
        ends = pbbjax.enclose(program.quick if seed % SPOT_CHECKS else program, at.lower, at.upper)
        return Counter(programs=1) + check_values(program, at, *ends)


def slopes(seed: int) -> Counter:
    """`lipschitz` on a random program."""
    program, at = sampled_program(np.random.default_rng([seed, 2]))
    with _showing(program):
        bounds = pbbjax.lipschitz(program.quick, at.lower, at.upper)
        return Counter(programs=1) + check_slopes(program, at, bounds)


def needle(seed: int) -> Counter:
    """`run` on a random program with needles. The seed's remainder picks the shape."""
    shape = needles.SHAPES[seed % len(needles.SHAPES)]
    return certificate(needles.needled_case(np.random.default_rng(seed), shape))


def model(seed: int) -> Counter:
    """`run` on a linear or quadratic model. The seed's remainder picks the shape."""
    shape = models.SHAPES[seed % len(models.SHAPES)]
    return certificate(models.model_case(np.random.default_rng(seed), shape))


def aggregate(seed: int) -> Counter:
    """`run` on a model with groups of variables that act through one number."""
    return certificate(aggregates.aggregate_case(np.random.default_rng(seed)))


def stepped_sum(seed: int) -> Counter:
    """`run` on a model with a step around a long sum."""
    return certificate(aggregates.stepped_case(np.random.default_rng(seed)))


def numpy_model(seed: int) -> Counter:
    """`run` on a NumPy model with `args`."""
    case = plain.plain_case(rng := np.random.default_rng(seed))
    with _showing(case):
        return Counter(programs=1) + plain.check(case, rng)


def python_model(seed: int) -> Counter:
    """The graph of a function in plain Python."""
    source = statements.random_source(np.random.default_rng(seed))
    with _showing(source):
        return Counter(programs=1) + statements.check(source)


def step(seed: int) -> Counter:
    """`run` on a model of steps, kinks and shares."""
    return certificate(steps.step_case(np.random.default_rng(seed)))


def root(seed: int) -> Counter:
    sources = equations.random_source(rng := np.random.default_rng(seed))
    with _showing("\n".join(sources)):
        return Counter(programs=1) + equations.check(*sources, 1 + seed % 3, rng)


def ratio(seed: int) -> Counter:
    """The spelling for bounds of some quotients. This one needs the present release."""
    program = ratios.random_program(rng := np.random.default_rng(seed))
    with _showing(program):
        return Counter(programs=1) + ratios.check(program, rng)


def open_ended_model(seed: int) -> Counter:
    """`run` on a model that lacks bounds. A result with assumptions claims nothing far out."""
    case = open_ended.open_case(np.random.default_rng(seed))
    with _showing(case):
        try:
            result = solve(case)
        except ValueError as error:
            if "keep improving" not in str(error):
                raise
            return Counter(programs=1, endless=1)
        found = Counter(assumed=1) if result.assumptions else check_certificate(case, result)
        return Counter(programs=1) + found


def sizing(seed: int) -> Counter:
    """Bounds in logarithms, on boxes and in a run. This one needs the present release."""
    from fuzzing.forcing import logarithms_alone

    case = powers.sizing_case(rng := np.random.default_rng(seed))
    with _showing(case), logarithms_alone():
        counts = powers.check_verdicts(case, rng)
        return counts + certificate(case)


def stock(seed: int) -> Counter:
    """The spelling for bounds of a store's steps. This one needs the present release."""
    source = stocks.random_source(rng := np.random.default_rng(seed))
    with _showing(source):
        return Counter(programs=1) + stocks.check(source, rng, blind=seed % 2 == 1)


def lookup(seed: int) -> Counter:
    """`run` on a model with tables and trees. This one needs the present release."""
    from pbbjax.graph import switches

    switches.applied.discard("lookups")
    with lookups.small_ones_too():
        counts = certificate(lookups.lookup_case(np.random.default_rng(seed)))
    return counts + Counter(looked_up=int("lookups" in switches.applied))


def structure(seed: int) -> Counter:
    """`run` on a truss or a network, by relaxations alone. This one needs the present release."""
    from fuzzing.forcing import nodes_alone

    with nodes_alone():
        return certificate(members.structure_case(np.random.default_rng(seed)))


def logical_model(seed: int) -> Counter:
    """`run` on binary decisions, with cuts from the root on. This one needs the present release."""
    from fuzzing.forcing import cuts_at_once

    with cuts_at_once():
        return certificate(logical.logical_case(np.random.default_rng(seed)))


def parts(seed: int) -> Counter:
    """One of the other runs, in parts from the start. This one needs the present release."""
    from fuzzing.forcing import rounds_at_once

    trial = (needle, model, aggregate, step, lookup)[seed % 5]
    with rounds_at_once(folding=seed % 3 == 0):
        return trial(seed // 5)


def convex_model(seed: int) -> Counter:
    """`run` on a small model as if it were large. This one needs the present release."""
    from fuzzing import convex

    case = convex.convex_case(rng := np.random.default_rng(seed))
    with _showing(case), convex.as_large():
        try:
            result = solve(case)
        except ValueError as error:
            for sign, name in (("keep improving", "endless"), ("unless it is convex", "refused")):
                if sign in str(error):
                    return Counter({"programs": 1, name: 1})
            raise
        if result.assumptions:
            return Counter(programs=1, assumed=1)
        return Counter(programs=1) + check_certificate(convex.near(case, result.X, rng), result)


KINDS = {"values": values, "slopes": slopes, "needles": needle, "models": model}
KINDS |= {"aggregates": aggregate, "sums": stepped_sum, "steps": step, "ratios": ratio}
KINDS |= {"numpy": numpy_model, "python": python_model, "open": open_ended_model}
KINDS |= {"roots": root, "powers": sizing, "structures": structure}
KINDS |= {"stocks": stock, "lookups": lookup, "parts": parts}
KINDS |= {"convex": convex_model, "logic": logical_model}


def certificate(case: Case) -> Counter:
    """`run` on any case."""
    with _showing(case):
        return Counter(programs=1) + check_certificate(case, solve(case))


@contextmanager
def _showing(subject: Program | Case | plain.Case | str):
    """Any error, a crash as much as a fault, carries the source that caused it."""
    try:
        yield
    except Exception as error:
        error.add_note(str(subject))
        raise
