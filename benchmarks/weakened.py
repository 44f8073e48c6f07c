"""Weakens each step that discards, contracts, rounds or verifies, in a copy. Tests must fail."""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
BOXES = "tests/search/test_guarantee.py -k 'every_box or finished_and or poor_front'"
PARTS = "tests/search/test_guarantee.py -k parts"
NODES, MODELS = "tests/relaxation/test_nodes.py", "tests/relaxation/test_models.py"
CONTAINMENT, FORMS = "tests/forms/test_containment.py", "tests/bounds/test_forms.py"
REWRITING, AGGREGATION = "tests/graph/test_rewriting.py", "tests/search/test_aggregation.py"
KERNELS = f"{CONTAINMENT} -k kernels"
TIED = f"{NODES} -k tied"
CASES = "tests/bounds/test_cases.py"
LOGARITHMS = "tests/bounds/test_logarithms.py -k verdicts"
LOOKUPS = "tests/bounds/test_lookups.py"
STOCKS = "tests/graph/test_stocks.py -k exact"
RECORDS = "tests/operations -k 'ndtri or erf_inv'"
# step: file, a piece of it, what that becomes, and pytest's arguments
FAULTS = {
    "mean-value corner": (
        "bounds/mean_value.py",
        "maximum(survey.natural.lo, floors)",
        "maximum(survey.natural.lo, 0.9 * floors + 0.1 * rows.value)",
        BOXES,
    ),
    "uniqueness of a root": (
        "frontends/scipy/uniqueness.py",
        "len(directions) < 2 and not left.any()",
        "True",
        "tests/frontends/test_scipy.py -k only_one",
    ),
    "ranges while reading": (
        "frontends/ranges.py",
        "for way in (-1, 1))",
        "for way in (1, 1))",
        "tests/frontends/test_loops_and_limits.py -k exact_ends",
    ),
    "errors as constraints": (
        "frontends/paths.py",
        "Failure(self.conditions(), error, symptom)",
        "Failure(self.conditions()[-1:], error, symptom)",
        "tests/fuzzing/test_fuzzing.py -k plain_python",
    ),
    "infeasibility": ("bounds/mean_value.py", "(best[m:] > 0)", "(best[m:] > -0.01)", BOXES),
    "cut": (
        "bounds/linear.py",
        "* multipliers[:, :, None]",
        "* (0.9 * multipliers[:, :, None])",
        BOXES,
    ),
    "infeasibility by a cut": (
        "bounds/mean_value.py",
        "weights.equals(0).all(axis=1)",
        "weights.equals(0).any(axis=1)",
        BOXES,
    ),
    "contraction by constraints": (
        "bounds/mean_value.py",
        "maximum(-floors[m:], 0)",
        "maximum(-0.9 * floors[m:], 0)",
        BOXES,
    ),
    "monotonicity": (
        "bounds/shrink.py",
        "survey.matters[:, None]",
        "(survey.matters & [i < m for i in range(len(survey.matters))])[:, None]",
        BOXES,
    ),
    "discarding by the front": ("search/auto/tree.py", "= gap >= 0", "= gap >= 0.6", BOXES),
    "gap": ("search/strategy.py", "np.minimum(found.gap,", "np.minimum(0.7 * found.gap,", BOXES),
    "piece of a front": (
        "front/stretches.py",
        "_is_above(front.local_upper_bounds, corners)",
        "_is_above(front.local_upper_bounds, corners + 0.01)",
        "tests/front/test_stretches.py",
    ),
    "corners of a part": ("search/auto/rounds.py", "group].min(", "group].max(", PARTS),
    "points of parts": (
        "search/auto/parts.py",
        "column[..., old < 0]",
        "column[..., old < -1]",
        PARTS,
    ),
    "boxes of parts": (
        "search/auto/merging.py",
        "with_blocks(boxes)",
        "with_blocks(boxes[1:])",
        PARTS,
    ),
    "folded gap": ("search/auto/parts.py", "= pieces.gap", "= 0.3 * pieces.gap", PARTS),
    "contraction by the front": (
        "search/auto/tree.py",
        "slope, slack)",
        "slope, 0.7 * slack)",
        BOXES,
    ),
    "ceiling of a box": (
        "search/auto/contractors/propagation.py",
        "= region.ceilings(some.lower_sets)",
        "= region.ceilings(some.lower_sets) - state.unit[:, None]",
        "tests/search/test_guarantee.py -k propagation",
    ),
    "thinning": (
        "search/conclusion.py",
        "return chosen, gap, unbeaten",
        "return chosen & (np.arange(len(chosen)) % 9 > 0), cover.gap, unbeaten",
        BOXES,
    ),
    "integer rounding": (
        "bounds/shrink.py",
        "xp.ceil(lower)",
        "xp.minimum(xp.floor(lower) + 1, upper)",
        "tests/search/test_guarantee.py -k integers",
    ),
    "cases of a jump": ("bounds/cases.py", "middle + 1, step.hi", "step.hi, step.hi", CASES),
    "copies for cases": (
        "search/auto/contractors/disjunction.py",
        "(corners[:, None] <= corners[:, :, None]).all(",
        "(corners[:, None] <= corners[:, :, None]).any(",
        f"{CASES} -k trades",
    ),
    "corner of a copy": (
        "search/auto/contractors/enclosure.py",
        "-np.inf if self.cases and self.cases.copied else ",
        "",
        f"{CASES} -k trades",
    ),
    "cancelled complex factor": (
        "graph/complex_numbers.py",
        "for x in divisors)",
        "for x in divisors[:0])",
        "tests/graph/test_nesting.py",
    ),
    "slopes across a jump": (
        "graph/derivatives.py",
        "[row.value for row in rows], True)",
        "[row.value for row in rows], False)",
        "tests/search/test_guarantee.py -k awkward",
    ),
    "product of two forms": (
        "relaxation/quadratics.py",
        "scaled(u, second.get(",
        "scaled(v, second.get(",
        f"{NODES} -k products",
    ),
    "semidefinite form": (
        "relaxation/quadratics.py",
        "error <= _SEMIDEFINITE)",
        "(error := 0) == 0)",
        NODES,
    ),
    "product of an equality": (
        "relaxation/quadratics.py",
        "{v: -UNIT}, middle)",
        "{v: -UNIT}, middle * 9 / 10)",
        f"{MODELS} -k blend",
    ),
    "link of two kinks": ("relaxation/linking_rows.py", "core if factor < 0 else {}", "{}", TIED),
    "sum of shares": (
        "relaxation/linking_rows.py",
        "in expr.items()",
        "in expr.items() if u != ONE",
        TIED,
    ),
    "link of a rounding": (
        "operations/discrete.py",
        "offset=(_ZERO, _ONE)",
        "offset=(_ZERO, _HALF)",
        TIED,
    ),
    "integer auxiliaries": ("relaxation/extending.py", "(node)] = 1.0", "(node)] = 2.0", TIED),
    "halves of a step": (
        "search/auto/node_branching.py",
        "nodes.upper, self.integer[:, None])",
        "nodes.upper, False)",
        f"{NODES} -k halves",
    ),
    "integer that fits": (
        "relaxation/fragments.py",
        "high <= min(limits[1], _EXACT)",
        "high <= _EXACT",
        f"{NODES} -k overflows",
    ),
    "columns that are real": (
        "relaxation/fragments.py",
        "(keeps_nan or self._defined[source])",
        "True",
        f"{NODES} -k undefined",
    ),
    "propagation": (
        "relaxation/propagation.py",
        "self._around(1 / factor)",
        "self._around(0.9 / factor)",
        NODES,
    ),
    "tangent": (
        "relaxation/estimators.py",
        "least_sum(-at * at)",
        "least_sum(-0.99 * at * at)",
        NODES,
    ),
    "secant": (
        "relaxation/estimators.py",
        "-values).min(axis=0)",
        "-0.99 * values).min(axis=0)",
        NODES,
    ),
    "McCormick": (
        "relaxation/estimators.py",
        "(-sign * a * b)",
        "(-sign * a * b, 0.01 * abs(a))",
        NODES,
    ),
    "cone": ("relaxation/estimators.py", "(t, ratio * ratio)", "(t, 0.9 * ratio * ratio)", NODES),
    "lines under a curve": (
        "relaxation/univariate.py",
        "np.minimum(at_knots.min(axis=1), on_pieces.min(axis=1))",
        "at_knots.min(axis=1)",
        f"{NODES} -k curves",
    ),
    "pieces of a curve": (
        "relaxation/univariate.py",
        "(values[0] <= high)",
        "(values[1] <= high)",
        f"{NODES} -k curves",
    ),
    "plane of a Taylor model": (
        "relaxation/multivariate.py",
        "s.given(f.layers, e)",
        "s.given(f.layers[:2], s.zero)",
        "tests/relaxation/test_multivariate.py",
    ),
    "residual of the duals": (
        "relaxation/duality.py",
        "np.minimum.reduce(corners)",
        "np.maximum.reduce(corners)",
        NODES,
    ),
    "rounding of a cut": (
        "relaxation/duality.py",
        "rounding.least_total(parts)",
        "parts.sum(0) + rounding.error(abs(parts).sum(0), 1e4)",
        f"{NODES} -k rounding",
    ),
    "corner from cuts": (
        "search/auto/contractors/node_cuts.py",
        "nodes.weights * upper",
        "nodes.weights * lower",
        NODES,
    ),
    "ceiling": (
        "front/index.py",
        "self.unit[:, None] + rounding.UNDERFLOW",
        "self.unit[:, None] - 3 * self.unit[:, None]",
        MODELS,
    ),
    "start of a walk": (
        "front/index.py",
        "searchsorted(corner[0])",
        "searchsorted(corner[0]) + 1",
        "tests/front",
    ),
    "integer objectives": ("front/index.py", "2 * self._ulps)", "0) * 2", "tests/front"),
    "columns that a row makes real": (
        "relaxation/fragments.py",
        "real = set(rows)",
        "real = set(range(len(self.nodes)))",
        f"{NODES} -k 'undefined or guard or poles'",
    ),
    "cancelled factor": ("presolve/products.py", "in sorted(guards):", "in ():", REWRITING),
    "common zeros": (
        "presolve/products.py",
        "all(z in across and",
        "any(z in across and",
        REWRITING,
    ),
    "chord": ("presolve/products.py", "g.one if x == g.zero", "g.zero if x == g.zero", REWRITING),
    "z log z": ("interval/on_boxes.py", "self.constant(-high)", "self.constant(-0.36)", REWRITING),
    "step in a divisor": (
        "presolve/stepping_divisors.py",
        "past(above, 0)",
        "past(1.1 * above, 0)",
        REWRITING,
    ),
    "shift of a logsumexp": (
        "presolve/logsumexp.py",
        "g.zero), shift)",
        "g.zero), g.zero)",
        REWRITING,
    ),
    "arms of a rule that meet": (
        "presolve/stocks/reading.py",
        "edge != arm(2, {}) or ",
        "",
        STOCKS,
    ),
    "both sides of a kink": (
        "presolve/stocks/signs.py",
        '(op == "min") == from_below',
        "False",
        STOCKS,
    ),
    "flows in turn": (
        "presolve/stocks/levels.py",
        "if kinks.rebuilt(atoms.current(flow), {hinge: sides[1]}, shifted):",
        "if False:",
        STOCKS,
    ),
    "coefficient of a flow": (
        "presolve/stocks/writing.py",
        "g.mul(coefficient(g, size), node)",
        "g.mul(g.constant(float(size)), node)",
        STOCKS,
    ),
    "side of a lookup's test": (
        "presolve/lookups.py",
        "rounding.past(limit, -math.inf)",
        "limit",
        LOOKUPS,
    ),
    "zero of a leaf": ("presolve/lookups.py", "g.signed(j) if node in signed else j", "j", LOOKUPS),
    "sum of leaves": ("presolve/lookups.py", "np.where(is_exact,", "np.where(True,", LOOKUPS),
    "variable in a lookup": (
        "bounds/looked_up.py",
        "np.where(tested, upper, found.upper[:n])",
        "found.upper[:n]",
        LOOKUPS,
    ),
    "dominator of a group": (
        "presolve/aggregation.py",
        "horizon <= i and ",
        "",
        f"{AGGREGATION} -k around",
    ),
    "range of an aggregate": ("bounds/ranges.py", "(centre + change).lo", "centre.lo", AGGREGATION),
    "aggregate that is real": (
        "bounds/ranges.py",
        "where(defined, floor, -inf)",
        "floor",
        AGGREGATION,
    ),
    "no collapse in an aggregated model": (
        "search/auto/aggregated.py",
        "monotonicity=False",
        "monotonicity=True",
        AGGREGATION,
    ),
    "rounding of a form": (
        "rounding/steps.py",
        "STEP_ULPS = 2**11",
        "STEP_ULPS = 2**-8",
        CONTAINMENT,
    ),
    "product of two polynomials": (
        "forms/polynomials.py",
        "first[low], tail)",
        "first[low], self.times(tail, 0.9))",
        CONTAINMENT,
    ),
    "economised series": ("forms/series.py", "2: (0.75, 0.25)", "2: (0.75, 0.2)", CONTAINMENT),
    "kernel of a distance": ("forms/radial.py", "k * factor / 2,", "k * factor / 2.1,", KERNELS),
    "kernel that is nearly smooth": ("forms/radial.py", "rate, error)", "rate, 0)", KERNELS),
    "line through a kink": (
        "forms/operations.py",
        'slope, s.emit("max", left, right)',
        'slope, s.times(s.emit("max", left, right), 0.9)',
        CONTAINMENT,
    ),
    "choice between forms": (
        "forms/operations.py",
        "s.times(apart, 0.5)",
        "s.times(apart, 0.25)",
        CONTAINMENT,
    ),
    "error symbol": (
        "forms/remainders.py",
        "s.grown(remainder.rest, STEP_ULPS)",
        "s.times(remainder.rest, 0.9)",
        CONTAINMENT,
    ),
    "size of a remainder": (
        "forms/remainders.py",
        "s.grown(total, SWEEP_ULPS)",
        "s.times(total, 0.9)",
        CONTAINMENT,
    ),
    "tangent of a square": ("forms/squares.py", "y, y), -1.0)", "y, y), -0.99)", CONTAINMENT),
    "even powers": ("forms/convexity.py", "if not any(power % 2", "if not all(power % 2", FORMS),
    "error of a combination": (
        "bounds/taylor.py",
        "int(error.ids))",
        "int((0.5 * error).ids))",
        FORMS,
    ),
    "domain of a record": ("operations/special.py", "Range(0, 1),", "EVERYWHERE,", RECORDS),
    "allowance of a record": ("operations/special.py", "abs(x) > 0.5", "abs(x) > 2", RECORDS),
}
# name: a piece, and what that becomes
IN_MARGINS = {
    "up": ("np.nextafter(x, np.inf)", "x"),
    "down": ("np.nextafter(x, -np.inf)", "x"),
    "inward": ("np.nextafter(x, 0)", "np.nextafter(x, -np.inf)"),
    "grown": ("1 + ulps * ULP", "1 + ulps * ULP / 4"),
    "shrunk": ("(1 - ulps * ULP)", "(1 - ulps * ULP / 4)"),
    "amply": ("x * 1.01", "x"),
    "error": ("size * (ulps * ULP)", "size * (ulps * ULP / 4)"),
    "underflow": ("ULP) + 4 * TINY", "ULP)"),
    "raised": ("x + error(abs(x)", "x + error(x"),
    "lowered": ("x - error(abs(x)", "x - error(x"),
    "rescaled": ("UNDERFLOW), 5)", "UNDERFLOW), 0)"),
    "terms of a sum": ("(count + 4) * ULP", "4 * ULP"),
    "roundings of a term": ("(count + 4) * ULP", "count * ULP"),
    "size of a sum": ("abs(terms).sum(axis)", "abs(terms.sum(axis))"),
    "underflow of a sum": ("count) + UNDERFLOW", "count)"),
    "overflow of a sum": ("np.where(least < np.inf, least, -np.inf)", "least"),
}
IN_NUMBERS = {
    "rounded": ("* way < 0", "* way > 0"),
    "past": ("math.nextafter(float(value), towards)", "float(value)"),
    "around": ("ulps * math.ulp(value)", "(ulps - 1) * math.ulp(value)"),
}
IN_ROOTS = {
    "sign beside a root": ("value[0].lo, -value[0].hi)", "value[0].hi, -value[0].lo)"),
    "direction in a bracket": ("trusted = rises | falls | inside", "trusted = rises | ~rises"),
    "change of sign": ("sure = changes & ", "sure = "),
    "Newton's image": ("proved = inside & regular", "proved = regular"),
    "continuity of a root": ("regular &= steady", "pass"),
    "rest of a root's form": ("(identity - slopes[:, :n])", "(identity - identity)"),
}
IN_FIXED_POINTS = {
    "image of a fixed point": ("[*within, *finite], usable", "finite, usable"),
    "continuity of a fixed point": ("[*within, *finite], usable", "[*within, *finite], s.one"),
    "loose terms of a fixed point": ("s.plus_size(error, loose[0], coefficient)", "error"),
    "remainder of a fixed point": ("[(proved, a.remainder)]", "[]"),
}
IN_LIMITS = {"passes that repeat": (" or every[i - stride] != (op, twins, param)", "")}
IN_LOG_MEAN = {
    "series of a logarithmic mean": ("2 * (order + j) + 1", "2 * (order + j) + 1 + (j == 1)"),
}
IN_LOGARITHMS = {
    "rest of a sum of powers": ("sizes * exp(reach) - least * reach", "sizes"),
    "chord of a difference": ("(shares + k * ends).lo.min()", "peak.lo"),
    "peak of a difference": (".lo.min(), peak.hi)", ".lo.min(), (shares + k * ends).hi.max())"),
    "Jensen's inequality": ("(shares * (level - y)).sum()", "0 * y[0]"),
    "sign of a factor": ("better | (values.lo >= 0)", "better | ~better"),
    "elasticities": ("log(centre) + errors.sum()", "log(centre)"),
}
IN_SIGNOMIAL_ROWS = {
    "chord of the losses": ("(ends * k - sizes).lo.min()", "(ends * k - sizes).lo.min() + 1e-3"),
    "tangent of the gains": ("form.level - log(p) + 1", "form.level - log(p) + 1.001"),
}
IN_FORCES = {
    "size of a force": ("energy = (alone * alone", "energy = (alone * alone / 10**4"),
    "rest of a stiffness matrix": ("stray = rest * 2", "stray = rest * 0"),
    "balance of forces": ("lift.inverse.T, -lift.transfer.T", "lift.inverse.T, lift.transfer.T"),
    "defined stiffnesses": ("defined.all() and ", ""),
}
IN_VERIFIER = {
    "upper end of a constraint": ("(rows.high[m:] <= 0)", "(rows.low[m:] <= 0)"),
    "point that is defined": ("feasible = rows.defined & ", "feasible = "),
    "surely defined": ("possible & (low[-2] > 0)", "possible & (high[-2] > 0)"),
    "floats that overflow": ("~empty & (low[-1] > 0)", "~empty"),
    "upper end of a value": ("values = rows.high[:m]", "values = rows.low[:m].copy()"),
    "exact value": ("rounding.rounded(value, 1)", "rounding.rounded(value, -1)"),
    "exact condition": ("point) == 1", "point) != 0"),
    "all exact conditions": ("= all(holds(c", "= any(holds(c"),
    "remembered verdict": ("condition, point[self._involved[condition]].tobytes()", "condition"),
    "forms at a point": ("np.minimum(high[:-1, loose], top)", "np.minimum(top, bottom)"),
}
IN_MATRIX = {
    "error of a row's sum": ("np.where(exact, 0, error)", "0 * error"),
    "terms off the grid": ("(rounded == 0) & (size", "(size"),
    "size of an exact sum": (" & (size < _ON_GRID)", ""),
    "ends of a negative term": ("matrix(factor, factor < 0)", "matrix(factor, factor == 0)"),
}
IN_TAILS = {
    "constraint on a tail": ("((rise[m:] >= 0) | is_slack)", "((rise[m:] >= 0) | True)"),
    "objective on a tail": ("np.where(side == 1, low, -high)", "np.where(side == 1, high, -low)"),
    "domain on a tail": (" & (ranges[0, defined] > 0)", ""),
    "strict tail": ("(rise[:m] > 0).any(axis=0) | (not strictly)", "True"),
    "rows of complements": ("(factors[:, j] >= -factors[:, k]).all()", "True"),
}
IN_OBBT = {
    "leak of a missing end": ("-reach.leak * most", "0.0"),
}
IN_DEDUCTION = {
    "all ceilings": ("ceilings = self._ceilings()", "ceilings = self._ceilings()[:, :1]"),
    "floor of an objective": (
        "(ceilings <= self._objectives",
        "(ceilings - 1e-6 <= self._objectives",
    ),
    "outer slabs": ("np.minimum(way * slabs[side, j], outer)", "np.minimum(outer, 128)"),
}
IN_PROBING = {
    "conflict of two literals": ("ranges[1, binary] < 1", "ranges[1, binary] <= 1"),
    "clique": ("candidates & neighbours[members[-1]]", "candidates & ~(1 << members[-1])"),
    "implied bound": ("np.minimum(at_0, rounding", "1e-9 + np.minimum(at_0, rounding"),
}
IN_IDENTITIES = {
    "opposite rows": ("sums.affine(k)[2] == -2", "sums.affine(k)[2] <= -2"),
}
IN_CONFLICT = {
    "proof of a conflict": ('status == "infeasible" and state.proved', "state.proved"),
    "bounds of a conflict": ("state.proved and is_whole", "state.proved"),
}
IN_BALLS = {
    "exact product of balls": (
        "exact &= (abs(mid) < _GRAINS * grains)",
        "exact &= (abs(mid) < 4 * _GRAINS * grains)",
    ),
    "exact sum of balls": ("np.maximum(gains, losses) < _GRAINS", "abs(gains - losses) < _GRAINS"),
}
IN_SPARSE_PRODUCT = {"error of a sparse product": ("x.mid, spread + error)", "x.mid, spread)")}
IN_CURVES = {"error of a curve": ("_ULPS = 4096", "_ULPS = 0")}
IN_SQUARES = {
    "rest of a quadratic form": ("np.where(i == j, low, -beside)", "np.where(i == j, high, 0)")
}
IN_LIFTING = {
    "bend of a curve": ("_sign(terms.value) == bend[terms.column]", "_sign(terms.value) != 0")
}
IN_LAGRANGIAN = {
    "tangent of the Lagrangian": (
        "            least_products(self.slopes(z), behind, ahead),\n",
        "",
    ),
    "far side of a curve": ("self.slopes(right).ends[0] >= 0", "self.slopes(right).ends[0] >= -99"),
}
IN_CUTOFF = {"reach of a curve": ("ends &= (value.ends[0] > room) &", "ends &=")}
BALLS, CONVEX = "tests/rounding/test_balls.py", "tests/relaxation/test_convex.py"
MISSING = "tests/search/test_missing_bounds.py -k "
MISSING += "'each_rule or tail or vertex or compl or infinite or floor'"
for file, faults, tests in (
    ("bounds/monotone_tails.py", IN_TAILS, MISSING),
    ("relaxation/obbt.py", IN_OBBT, MISSING),
    ("search/missing_bounds/deduction.py", IN_DEDUCTION, MISSING),
    ("relaxation/probing.py", IN_PROBING, "tests/relaxation/test_integer_models.py -k every_cut"),
    ("presolve/identities.py", IN_IDENTITIES, "tests/modelling/test_halves.py"),
    ("search/conflict.py", IN_CONFLICT, "tests/solve/test_conflict.py -k 'proof or implies'"),
    ("modelling/by_matrix.py", IN_MATRIX, "tests/graph/test_linear_rows.py"),
    ("rounding/balls.py", IN_BALLS, BALLS),
    ("presolve/separable/matrices.py", IN_SPARSE_PRODUCT, BALLS),
    ("presolve/separable/curves.py", IN_CURVES, f"{CONVEX} -k curves"),
    ("presolve/separable/quadratics.py", IN_SQUARES, f"{CONVEX} -k squares"),
    ("presolve/separable/lifting.py", IN_LIFTING, f"{CONVEX} -k refused"),
    ("relaxation/convex/duality.py", IN_LAGRANGIAN, f"{CONVEX} -k bound"),
    ("relaxation/convex/propagation.py", IN_CUTOFF, f"{CONVEX} -k propagation"),
    ("rounding/margins.py", IN_MARGINS, "tests/rounding"),
    ("rounding/numbers.py", IN_NUMBERS, "tests/rounding"),
    ("interval/roots.py", IN_ROOTS, "tests/graph/test_equations.py"),
    ("forms/roots.py", IN_FIXED_POINTS, "tests/graph/test_equations.py -k 'form or random'"),
    ("frontends/python/limits.py", IN_LIMITS, "tests/frontends/test_fixed_points.py"),
    ("graph/log_mean.py", IN_LOG_MEAN, "tests/interval/test_rules.py -k logarithmic_mean"),
    ("forms/logarithms.py", IN_LOGARITHMS, LOGARITHMS),
    ("bounds/signomial_rows.py", IN_SIGNOMIAL_ROWS, LOGARITHMS),
    ("relaxation/member_forces.py", IN_FORCES, "tests/relaxation/test_member_forces.py"),
    ("modelling/verifier.py", IN_VERIFIER, "tests/modelling/test_verifier.py"),
):
    FAULTS |= {step: (file, *change, tests) for step, change in faults.items()}


def caught(file: str, piece: str, weaker: str, tests: str) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        for name in ("pbbjax", "problems", "tests"):
            shutil.copytree(ROOT / name, Path(folder, name))
        shutil.copy(ROOT / "pyproject.toml", folder)
        path = Path(folder, "pbbjax", file)
        assert path.read_text().count(piece) == 1, f"{file} no longer holds {piece}"
        path.write_text(path.read_text().replace(piece, weaker))
        command = [sys.executable, "-m", "pytest", "-x", *shlex.split(tests)]
        environment = os.environ | {"PYTHONPATH": folder}
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    signs = ("AssertionError", "E   assert", "Fault: ", "contradicts a bound")
    return done.returncode == 1 and any(sign in done.stdout for sign in signs)


if __name__ == "__main__":
    missed = 0
    for step in sys.argv[1:] or FAULTS:
        found = caught(*FAULTS[step])
        missed += not found
        print(f"{step}: {'caught' if found else 'MISSED'}", flush=True)
    sys.exit(missed)
