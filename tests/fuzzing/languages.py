"""Trials of the readers. Each takes a seed and a folder, and asserts against another program."""

import math
import random
import re
import warnings
from pathlib import Path

import highspy
import numpy as np
import pyomo.environ as pyo
from scipy import sparse

import pbbjax
from pbbjax.languages import as_problem
from pbbjax.modelling.model import build
from pbbjax.solve import enclosing

SAMPLES = Path(__file__).parents[1] / "data" / "languages"
FILES = sorted(path for path in SAMPLES.iterdir() if path.suffix in (".lp", ".mps", ".nl"))


def limited(problem, x):
    """By name, each constraint's lower bound, value and upper bound."""
    found = {}
    for constraint in problem.constraints:
        rows = zip(constraint.lower, constraint.fun(x).items(), constraint.upper, strict=True)
        found |= {name: (low, value, high) for low, (name, value), high in rows}
    return found


def enclosures(problem, X):
    """The ends `(N, k)` of the solver's rows at some points."""
    return enclosing._values(build(problem).program, X, X, textbook=False)


def assert_as_highs_reads(path, rng):
    problem, highs = pbbjax.read(path), highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    lp, hessian = highs.getLp(), highs.getModel().hessian_
    assert sorted(lp.col_names_) == sorted(problem.variable_names)
    order = [problem.variable_names.index(name) for name in lp.col_names_]
    whole = [j for j, kind in zip(order, lp.integrality_, strict=False) if kind.value]
    assert sorted(whole) == list(problem.integers)
    assert problem.lower[order].tolist() == list(lp.col_lower_)
    assert problem.upper[order].tolist() == list(lp.col_upper_)
    assert problem.maximize == (lp.sense_ == highspy.ObjSense.kMaximize,)

    ours = np.array([rng.uniform(-3, 3) for _ in order])
    x, a = ours[order], lp.a_matrix_
    value = lp.offset_ + np.dot(lp.col_cost_, x)
    if hessian.dim_:
        half = sparse.csc_array((hessian.value_, hessian.index_, hessian.start_), (len(x),) * 2)
        value += x @ (half @ x) - half.diagonal() @ x**2 / 2
    np.testing.assert_allclose(list(problem.objectives(ours).values()), [value], atol=1e-11)
    rows = sparse.csc_array((a.value_, a.index_, a.start_), (lp.num_row_, len(x))) @ x
    theirs = np.c_[lp.row_lower_, rows, lp.row_upper_]
    theirs = theirs[np.isfinite(theirs[:, ::2]).any(axis=1)]
    found = np.reshape(list(limited(problem, ours).values()), (-1, 3))
    np.testing.assert_allclose(found, theirs, atol=1e-11)


def _number(rng):
    return rng.choice([1, -1, 2, -3, 0.5, 12.25, -0.001, 1500, rng.randint(-99, 99) / 7 or 1])


def _ends(rng):
    low, high = sorted([rng.randint(-9, 9), rng.randint(-9, 9)])
    options = [(low, high), (low, low), (-math.inf, high), (low, math.inf), (0, math.inf), (0, 1)]
    return rng.choice([*options, (-math.inf, math.inf)])


def written_by_highs(seed, folder):
    rng, highs = random.Random(seed), highspy.Highs()
    highs.silent()
    n, is_quadratic = rng.randint(1, 30), rng.random() < 0.3
    for j in range(n):
        highs.addCol(_number(rng), *_ends(rng), 0, [], [])
        highs.passColName(j, rng.choice(["x{}", "flow({},2)", "a_rather_long_name_{}"]).format(j))
        if not is_quadratic and rng.random() < 0.4:
            highs.changeColIntegrality(j, highspy.HighsVarType.kInteger)
    for i in range(rng.randint(1, 6)):
        columns, (low, high) = rng.sample(range(n), rng.randint(1, n)), _ends(rng)
        ends = (low, min(high, 5) if low == -math.inf else high)
        highs.addRow(*ends, len(columns), columns, [_number(rng) for _ in columns])
        highs.passRowName(i, f"row{i}")
    highs.changeObjectiveOffset(rng.choice([0, 7, -2.5]))
    highs.changeObjectiveSense(rng.choice(list(highspy.ObjSense.__members__.values())))
    if is_quadratic:
        dense = [
            [_number(rng) * (i == j or rng.random() < 0.2) for j in range(n)] for i in range(n)
        ]
        q = sparse.csc_array(np.tril(dense).astype(float))
        highs.passHessian(n, q.nnz, highspy.HessianFormat.kTriangular, q.indptr, q.indices, q.data)
    for name in ("highs.mps", "highs.lp"):
        highs.writeModel(str(folder / name))
        assert_as_highs_reads(folder / name, rng)


def typed_mps(seed, folder):
    """Every kind of range and bound, in free format or in fixed columns with spaces in names."""
    rng = random.Random(seed)
    is_fixed = rng.random() < 0.4
    rows = {f"r{' ' * is_fixed}{i}": rng.choice("LGE") for i in range(rng.randint(1, 5))}
    columns = [f"x{' ' * is_fixed}{j}" for j in range(rng.randint(1, 6))]

    def line(kind, first, second="", value=""):
        value = value if value == "" else f"{value:.6g}"
        if is_fixed:
            return f" {kind:2} {first:8}  {second:8}  {value:12}".rstrip()
        return " " + rng.choice([" ", "\t", "   "]).join(filter(None, [kind, first, second, value]))

    sense = rng.choice([[], ["OBJSENSE", "  MAX"], ["OBJSENSE", "  MIN"]])
    lines = ["NAME", *sense, "* a comment", "ROWS", line("N", "aim")]
    lines += [line(kind, name) for name, kind in rows.items()] + ["COLUMNS"]
    for column in columns:
        used = rng.sample(["aim", *rows], rng.randint(1, len(rows) + 1))
        own = [line("", column, row, _number(rng)) for row in used]
        marker = "    MARKER    'MARKER'                 '{}'".format
        lines += [marker("INTORG"), *own, marker("INTEND")] if rng.random() < 0.4 else own
    for section, names in (("RHS", ["aim", *rows]), ("RANGES", list(rows))):
        used = rng.sample(names, rng.randint(0, len(names)))
        lines += [section, *(line("", "SET", row, _number(rng)) for row in used)]
    lines.append("BOUNDS")
    low, high = ("LO", rng.randint(-5, 1)), ("UP", rng.randint(1, 9))
    kinds = [[], [low], [high], [low, high], [high, low], [("FX", -2)], [("FR", "")], [("MI", "")]]
    kinds += [[("MI", ""), ("UP", -4)], [("BV", "")], [("LI", -3), ("UI", 4)], [("UP", 0)]]
    kinds += [[("PL", "")], [("LO", -1e30), ("UP", 1e30)]]
    for column in columns:
        lines += [line(kind, "BND", column, value) for kind, value in rng.choice(kinds)]
    text = "\n".join([*lines, "ENDATA", ""])
    (folder / "typed.mps").write_text(text)
    # HiGHS reads fixed columns by other rules, so it is asked about the same model without spaces.
    (folder / "twin.mps").write_text(re.sub(r"\b([rx]) (\d)", r"\1_\2", text))
    assert_as_highs_reads(folder / "twin.mps", rng)
    ours, twin = (build(pbbjax.read(folder / name)) for name in ("typed.mps", "twin.mps"))
    assert ours.key == twin.key


def typed_lp(seed, folder):
    """Any spacing, line breaks and spelling."""
    rng = random.Random(seed)
    names = rng.sample(
        ["x", "y2", "flow(1,2)", "a.b", "_u", "W{3}", "q#1", "cafe\u0301"], rng.randint(1, 6)
    )

    def joined(*words):
        return "".join(word + rng.choice(["", " ", " ", "\t"]) for word in words)

    def terms(used):
        def term(name):
            size = rng.choice(["", "2", "0.5", "1e2", "2.5E-1", ".75", "3."])
            return joined(rng.choice("+-"), size, name) + rng.choice(["", "", "\n  ", " \\ c\n  "])

        return "".join(map(term, used)).removeprefix("+")

    lines = [rng.choice(["Minimize", "MAXIMIZE", "min", "Max", "minimum"])]
    lines += [" aim: " + terms(names) + rng.choice(["", " + 4", " - 2.5"])]
    lines += [rng.choice(["Subject To", "st", "S.T.", "such that"])]
    for i in range(rng.randint(1, 5)):
        body = terms(rng.sample(names, rng.randint(1, len(names))))
        sense, side = rng.choice(["<=", ">=", "="]), str(rng.randint(-9, 9))
        lines.append(rng.choice([" ", f" c_{i}: ", f"row{i} :"]) + joined(body, sense, side))
    lines.append(rng.choice(["Bounds", "bounds", "BOUND"]))
    forms = ["{} free", "-3 <= {} <= 8", "{} <= 4", "{} >= -2", "{} = 3", "-inf <= {} <= -1"]
    forms += ["2 <= {}", "{} >= -Infinity", "0 <= {} <= +inf", "-1e30 <= {} <= 1e30"]
    binary = [name for name in names if rng.random() < 0.2]
    others = [name for name in names if name not in binary]
    lines += [" " + rng.choice(forms).format(name) for name in others if rng.random() < 0.7]
    lines += [rng.choice(["Generals", "gen"]), " " + " ".join(others[: rng.randint(0, 3)])]
    lines += [rng.choice(["Binaries", "bin"]), *binary, rng.choice(["End", "END"])]
    (folder / "typed.lp").write_text("\n".join(lines) + "\n", encoding="utf-8")
    assert_as_highs_reads(folder / "typed.lp", rng)


_FUNCTIONS = "sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh exp log log10 sqrt"


def _formula(rng, leaves, depth):
    if depth == 0:
        return rng.choice(leaves)
    a, b, c, d = (lambda: _formula(rng, leaves, rng.randrange(depth)),) * 4
    forms = [
        lambda: a() + b() - _number(rng) * c(),
        lambda: a() * b(),
        lambda: a() / b(),
        lambda: -a(),
        lambda: abs(a()),
        lambda: a() ** rng.choice([2, 3, -1, 0.5, 1.7]),
        lambda: 1.5 ** pyo.sin(a()),
        lambda: (1 + abs(a())) ** pyo.cos(b()),
        lambda: getattr(pyo, rng.choice(_FUNCTIONS.split()))(pyo.sin(a()) * rng.choice([1, 1, 3])),
        lambda: rng.choice([pyo.floor, pyo.ceil])(a() + 0.123),
        lambda: pyo.Expr_if(rng.choice([a() <= b() + 0.123, a() > 0.321]), c(), d()),
        lambda: pyo.Expr_if(pyo.inequality(-0.77, a(), 1.23), b(), c()),
    ]
    return rng.choice(forms)()


def random_pyomo_model(rng):
    model = pyo.ConcreteModel()
    domains = [pyo.Reals, pyo.NonNegativeReals, pyo.Integers, pyo.Binary, pyo.PositiveIntegers]
    model.x = pyo.Var(range(7), bounds=(-2, 3), within=lambda *_: rng.choice(domains))
    model.part = pyo.Block(["a b"], rule=lambda b, _: setattr(b, "y", pyo.Var(bounds=(0.5, 2))))
    model.p, model.held = pyo.Param(initialize=9, mutable=True), pyo.Var(initialize=0.75)
    model.held.fix()
    free = [*model.x.values(), model.part["a b"].y]

    def formula(depth):
        some = [*rng.sample(free, 2), model.held + free[-1], model.p * free[-1]]
        linear = sum(_number(rng) * each for each in rng.sample(free, rng.randint(1, 3)))
        return linear + _formula(rng, some + shared, rng.randint(0, depth)) + model.p

    shared = []
    for name in ("first", "second")[: rng.randint(0, 2)]:
        model.add_component(name, pyo.Expression(expr=formula(1)))
        shared.append(model.component(name))
    model.aims, model.rows = pyo.ObjectiveList(), pyo.ConstraintList()
    for _ in range(rng.randint(1, 3)):
        model.aims.add(formula(2), sense=rng.choice([pyo.minimize, pyo.maximize]))
    for _ in range(rng.randint(0, 4)):
        body = formula(2)
        forms = [body <= model.p, body >= free[0], body == 1, (-model.p, body, 4)]
        model.rows.add(rng.choice(forms))
    model.p = 1.25
    return model


def _pyomos_values(components):
    """None unless all are real numbers."""
    try:
        values = [pyo.value(getattr(each, "body", each), exception=False) for each in components]
    except ArithmeticError:
        return None
    return values if all(isinstance(value, int | float) for value in values) else None


def pyomo_model(seed, folder):
    """Directly and by way of an .nl file. Returns how many points were compared."""
    rng, compared = random.Random(seed), 0
    model = random_pyomo_model(rng)
    model.write(str(folder / "model.nl"), io_options={"symbolic_solver_labels": True})
    aims, rows = list(model.aims.values()), list(model.rows.values())
    for problem in (as_problem(model), pbbjax.read(folder / "model.nl")):
        variables = list(map(model.find_component, problem.variable_names))
        assert list(zip(problem.lower, problem.upper, strict=True)) == [v.bounds for v in variables]
        assert list(problem.integers) == [j for j, v in enumerate(variables) if v.is_integer()]
        senses = dict(zip(problem.objective_names, problem.maximize, strict=True))
        assert senses == {aim.name: aim.sense == pyo.maximize for aim in aims}
        ours = build(problem)
        share = np.array([[rng.random() for _ in range(8)] for _ in variables])
        X = ours.inside(ours.lower[:, None] + share * ours.widths).T
        low, high = enclosures(problem, X)
        for x, first, last in zip(X, low, high, strict=True):
            for variable in model.component_data_objects(pyo.Var):
                variable.value = variable.value if variable.fixed else variable.ub
            for variable, value in zip(variables, x.tolist(), strict=True):
                variable.set_value(value, skip_validation=True)
            if (values := _pyomos_values(aims + rows)) is None:
                continue
            theirs = dict(zip([each.name for each in aims + rows], values, strict=True))
            wanted = [theirs[name] for name in problem.objective_names]
            found = list(problem.objectives(x).values())
            # A file moves constants to the other side, so only the distances to the limits agree.
            for name, (lower, value, upper) in limited(problem, x).items():
                row = model.find_component(name)
                found += [miss for miss in (lower - value, value - upper) if miss > -np.inf]
                wanted += [row.lb - theirs[name]] if row.has_lb() else []
                wanted += [theirs[name] - row.ub] if row.has_ub() else []
            np.testing.assert_allclose(found, wanted, rtol=1e-7, atol=1e-7)
            places = [s.place for s in ours.sources]
            plain = np.r_[found[: ours.m], [v for _, v, _ in limited(problem, x).values()]]
            plain = ours.legend.rows(plain[:, None])[:, 0]
            assert len(set(places)) == len(rows)
            margin, k = 1e-7 * (1 + abs(plain)), len(plain)
            assert (first[:k] - margin <= plain).all() and (plain <= last[:k] + margin).all()
            compared += 1
    return compared


_SCRAPS = (
    *(
        b"",
        b" ",
        b"\n",
        b"-",
        b"+",
        b":",
        b"=",
        b"<",
        b"[",
        b"]",
        b"*",
        b"$",
        b"\\",
        b"\0",
        b"\xff",
    ),
    *(b"0", b"9", b"-1", b"1e999", b"nan", b"inf", b"99999999999", b"\xc2\xa0", b"o54", b"End"),
)


def damaged(seed, folder):
    """It is read into a model that can be built, or refused with its name. Says which."""
    rng = random.Random(seed)
    sample = rng.choice(FILES)
    data = sample.read_bytes()
    for _ in range(rng.randint(1, 3)):
        parts = re.split(rng.choice([rb"(\s+)", rb"(?<=\n)", rb""]), data)
        i, j = (rng.randrange(len(parts)) for _ in range(2))
        parts[i] = rng.choice([b"", parts[j], parts[i] * 2, rng.choice(_SCRAPS), rng.randbytes(1)])
        data = b"".join(parts)
    (path := folder / f"damaged{sample.suffix}").write_bytes(data)
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            problem = pbbjax.read(path)
    except ValueError as error:
        assert re.match(rf"{re.escape(str(path))}(, (line|byte) \d+)?: .{{5,400}}$", str(error))
        return "refused"
    build(problem)
    return "read"


TRIALS = {f.__name__: f for f in (written_by_highs, typed_mps, typed_lp, pyomo_model, damaged)}
