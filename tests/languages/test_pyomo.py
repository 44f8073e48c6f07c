"""Pyomo's models, held to Pyomo's own values."""

import math
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from fuzzing import languages
from pyomo import dae, gdp, kernel, mpec
from pyomo.core.base.range import NumericRange

import pbbjax
from pbbjax.languages import as_problem
from pbbjax.study.files import read_problem


def can():
    model = pyo.ConcreteModel(name="can")
    model.price = pyo.Param(initialize=2, mutable=True)
    model.size = pyo.Var(["radius", "height"], bounds=(1, 5))
    model.lids = pyo.Var(initialize=2)
    model.lids.fix()
    model.side = pyo.Block()
    model.side.area = pyo.Var()
    r, h = model.size.values()
    model.side.rule = pyo.Constraint(expr=model.side.area == 2 * math.pi * r * h)
    model.sheet = pyo.Expression(expr=model.side.area + model.lids * math.pi * r**2)
    model.has_lids = pyo.Constraint(expr=model.lids >= 2)
    model.cost = pyo.Objective(expr=model.price * model.sheet)
    model.volume = pyo.Objective(expr=pyo.log(math.pi * r**2 * h), sense=pyo.maximize)
    return model


def test_a_model_is_solved_certified_and_given_its_design():
    model = can()
    result = pbbjax.run(model)
    assert result.success and result.name == "can" and model.side.area.value is None
    assert result.variable_names == ("size[radius]", "size[height]", "side.area")
    assert result.objective_names == ("cost", "volume")
    assert result.constraint_names == ("has_lids", "side.rule")
    r, h = (axis.ravel() for axis in np.meshgrid(*[np.linspace(1, 5, 40)] * 2))
    for value in np.c_[4 * np.pi * r * (h + r), -np.log(np.pi * r**2 * h)]:
        assert (result.F * [1, -1] - result.gap <= value + 1e-5).all(axis=1).any()
    result.assign(model, row := result.knee())
    assert [model.cost(), model.volume()] == pytest.approx(result.F[row])
    assert pbbjax.certify(model, result.X, resume=result).feasible.all()

    other = can()
    del other.side
    with pytest.raises(ValueError, match=r"no variable called side\.area"):
        result.assign(other, 0)
    assert other.size["radius"].value is None
    with pytest.raises(TypeError, match="a Pyomo model and then a row"):
        result.assign(0, model)


def test_random_models_directly_and_through_files(tmp_path):
    assert sum(languages.pyomo_model(seed, tmp_path) for seed in range(8)) > 40


def test_what_is_active_and_what_is_current():
    model = can()
    model.price, model.side.spare = 3, pyo.Objective(expr=model.side.area)
    model.side.deactivate()
    model.volume.deactivate()
    model.size["height"].fix(2)
    problem = as_problem(model)
    assert problem.variable_names == ("size[radius]", "side.area")
    assert dict(problem.objectives(np.array([1.0, 5]))) == {"cost": 3 * (5 + 2 * math.pi)}
    assert list(languages.limited(problem, np.ones(2))) == ["has_lids"]
    model.cost.deactivate()
    assert as_problem(model).objective_names == ("cost", "volume")


def test_a_constraint_that_fixed_variables_break():
    model = can()
    model.lids.fix(1)
    assert pbbjax.run(model).status == "infeasible"


def test_a_parameter_that_is_infinite_or_zero():
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(bounds=(1, 2))
    model.cap, model.rate = (pyo.Param(initialize=p, mutable=True) for p in (math.inf, 0))
    model.room = pyo.Constraint(expr=x <= model.cap)
    unused = pyo.Expr_if(model.rate > 0, x * (1 / model.rate), 0)
    fee = pyo.Expr_if(model.cap < math.inf, 7, 3) + pyo.Expr_if(x <= model.cap, x, 9)
    model.aim = pyo.Objective(expr=fee + unused + x / model.cap)
    result = pbbjax.run(model, atol=1e-3)
    assert result.success and result.F[0, 0] == pytest.approx(4, abs=1e-3)


def test_a_variable_of_another_kind_is_not_taken_for_its_value():
    model = can()
    model.slope = _with_derivative(model)
    model.slope[0] = 1
    model.side.aim = pyo.Objective(expr=model.side.area + model.slope[0])
    with pytest.raises(ValueError, match=r"DerivativeVar slope\[0\] .* Discretise"):
        as_problem(model.side)
    model.side.aim.expr = model.side.area + kernel.variable(value=1)
    with pytest.raises(ValueError, match=r"Use a Var of pyomo\.environ"):
        as_problem(model.side)


def test_complementarity_that_is_left_to_the_nl_writer_is_refused():
    model = can()
    model.pair = mpec.Complementarity(expr=mpec.complements(*(s >= 1 for s in model.size.values())))
    pyo.TransformationFactory("mpec.nl").apply_to(model)
    with pytest.raises(ValueError, match=r"Complementarity is not supported, and pair\.c"):
        as_problem(model)


def test_a_disjunction_after_its_transformation():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 10))
    model.either = gdp.Disjunction(expr=[[model.x <= 2], [model.x >= 7]])
    model.aim = pyo.Objective(expr=(model.x - 5) ** 2)
    with pytest.raises(ValueError, match=r"Disjunction is not supported.*either.*gdp\.bigm"):
        as_problem(model)
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    pbbjax.run(model, atol=1e-3).assign(model, 0)
    assert model.x.value == pytest.approx(7, abs=1e-3)
    assert [each.indicator_var.value for each in model.either.disjuncts] == [False, True]


def test_deep_and_shared_expressions():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 1))
    deep = shared = model.x
    for _ in range(3000):
        deep = pyo.sin(deep)
    for _ in range(60):
        shared = pyo.cos(shared * shared)
    model.aim = pyo.Objective(expr=deep + shared)
    wanted = [0.5, 0.5]
    for count, i, step in ((3000, 0, math.sin), (60, 1, lambda x: math.cos(x * x))):
        for _ in range(count):
            wanted[i] = step(wanted[i])
    assert as_problem(model).objectives([0.5])["aim"] == pytest.approx(sum(wanted))


def _with_derivative(model):
    model.t = dae.ContinuousSet(bounds=(0, 1))
    model.level = pyo.Var(model.t)
    return dae.DerivativeVar(model.level)


def _with_external(model):
    model.function = pyo.ExternalFunction(math.erf)
    return pyo.Constraint(expr=model.function(model.side.area) <= 1)


def _with_logic(model):
    model.flag = pyo.BooleanVar()
    return pyo.LogicalConstraint(expr=model.flag)


def _with_infinity(model):
    model.cap = pyo.Param(initialize=math.inf, mutable=True)
    return pyo.Constraint(expr=model.side.area <= model.size["height"] + model.cap)


def _with_halves(model):
    model.halves = pyo.RangeSet(ranges=[NumericRange(0.5, None, -1)])
    return pyo.Var(within=model.halves)


def _without_value(model):
    model.rate = pyo.Param(mutable=True)
    return pyo.Constraint(expr=pyo.exp(model.rate * model.side.area) <= 1)


@pytest.mark.parametrize(
    ("component", "cause"),
    [
        (lambda model: pyo.SOSConstraint(var=model.size, sos=1), "SOSConstraint .* added is one"),
        (lambda model: pyo.Var(within=pyo.RangeSet(0, 10, 2)), "The domain .* of added"),
        (lambda model: pyo.Var(within=pyo.Set(initialize=[1, 2, 5])), "The domain .* of added"),
        (lambda model: pyo.Var(within=pyo.Set(initialize=[0.5, 1.5])), "The domain .* of added"),
        (lambda model: pyo.Var(bounds=(2, 1)), "'added' has the lower bound 2"),
        (_with_derivative, "DerivativeVar .* Discretise"),
        (_with_external, "In added: ExternalFunctionExpression"),
        (_with_logic, "LogicalConstraint .* added is one"),
        (_with_infinity, "In added: .* infinite"),
        (_with_halves, "The domain .* of added"),
        (_without_value, "In added: .*rate"),
    ],
)
def test_what_is_refused(component, cause):
    model = can()
    model.added = component(model)
    with pytest.raises(ValueError, match=cause):
        pbbjax.run(model)


@pytest.mark.parametrize(
    ("model", "cause"),
    [(pyo.AbstractModel, "create_instance"), (kernel.block, "Expected a ConcreteModel")],
)
def test_other_kinds_of_model(model, cause):
    with pytest.raises(TypeError, match=cause):
        pbbjax.run(model())


def test_a_model_in_a_file_and_in_a_study(tmp_path):
    text = "import pyomo.environ as p\nmodel = p.ConcreteModel()\nmodel.x = p.Var(bounds=(0, 1))\n"
    (tmp_path / "one.py").write_text(text + "model.aim = p.Objective(expr=model.x)\n")
    assert read_problem(tmp_path / "one.py").name == "one"
    assert "can" in str(pbbjax.Study(can()))


def test_reading_a_file_does_not_import_pyomo():
    path = str(languages.SAMPLES / "pyomo.nl")
    code = f"import sys, pbbjax; pbbjax.read({path!r}); sys.exit('pyomo' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
