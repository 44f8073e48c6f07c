"""State that a branch could carry into another. Each function is followed faithfully or refused."""

import collections
import contextlib
import heapq
import itertools
import math
import types

import numpy as np
import pandas as pd
import pytest
from plain_calls import faults, sample

from pbbjax import Problem
from pbbjax.modelling.model import build

CASES = []


def case(fun):
    CASES.append(fun)
    return fun


@case
def heap_tuples(x):
    h = []
    heapq.heappush(h, (x[0], 0))
    heapq.heappush(h, (x[1], 1))
    return h[0][1], h[1][1]


@case
def heap_replace(x):
    h = [x[0], x[1], x[2]]
    heapq.heapify(h)
    heapq.heapreplace(h, x[3])
    return h[0], sum(h)


@case
def next_filtered_twice(x):
    g = (k for k in [-1.0, 0.0, 1.0, 3.0, 4.0] if k > x[0])
    return next(g), next(g)


@case
def dict_loop_cascade(x):
    stock = {0: x[0], 1: x[1], 2: x[2]}
    for age, n in stock.items():
        if age < 2:
            stock[age + 1] += 0.5 * n
    return stock[2], x[3]


@case
def array_loop_own_cap(x):
    d = np.array([1.0, 2.0, 3.0])
    for i, t in enumerate(d):
        if t > x[0] + 1.5:
            d[i] = x[0] + 1.5
    return d.sum(), x[1]


@case
def array_reversed(x):
    T = np.ones(3)
    s = 0
    for _i, t in enumerate(reversed(T)):
        s += t
        T[0] = x[0]
    return s, x[1]


@case
def pd_mask_nan_mean(x):
    s = pd.Series(x).diff()
    return s[pd.Series(x) > -1].mean(), x[0]


@case
def rng_branch(x):
    r = np.random.default_rng(0)
    a = 0.0
    if x[0] > 0:
        a = r.normal()
    return a + r.normal(), x[1]


@case
def rng_count(x):
    r = np.random.default_rng(0)
    n = int(abs(x[0])) + 1
    return r.normal(size=n).sum(), x[1]


@case
def merit_order(x):
    price = {"gas": x[0], "coal": x[1]}
    cap = {"gas": 1.0, "coal": 2.0}
    order = {k: cap[k] for k in sorted(price, key=price.get)}
    need, cost = 2.0, 0.0
    for k in order:
        q = min(need, order[k])
        need -= q
        cost += q * price[k]
    return cost, x[2]


@case
def dict_order2(x):
    d = {"a": 1.0, "b": 2.0}
    if x[0] > 0:
        d["a"] = d.pop("a")
    return sum(i * d[k] for i, k in enumerate(d)), x[1]


@case
def ordered_move(x):
    d = collections.OrderedDict(a=1.0, b=2.0)
    if x[0] > 0:
        d.move_to_end("a")
    return next(iter(d.values())), x[1]


@case
def list_loop_setitem_opt(x):
    a = [v for v in x if v > 0]
    for i, v in enumerate(a):
        a[i] = v * v
    return sum(a), x[1]


@case
def array_chosen_then_write(x):
    a = np.ones(2)
    b = np.zeros(2)
    best = a if x[0] > 0 else b
    a[0] = 5.0
    return best[0], x[1]


@case
def iter_break_resume(x):
    it = iter([-1.0, 0.0, 1.0, 3.0])
    for a in it:
        if a > x[0]:
            break
    return sum(it), x[1]


@case
def in_iterator(x):
    it = iter([1, 2, 3, 4])
    a = 2 in it
    return sum(it) * x[0], a


@case
def count_branch(x):
    c = itertools.count()
    if x[0] > 0:
        c.__next__()
    return next(c), x[1]


@case
def gen_in_if(x):
    def sim(n):
        s = [0.0]
        if n > 0:
            for _k in range(n):
                s[0] += x[0]
                yield s

    return sum(s[0] for s in sim(3)), x[1]


@case
def ctx_manager(x):
    p = {"k": 1.0}

    @contextlib.contextmanager
    def tmp(k):
        old = p["k"]
        p["k"] = k
        try:
            yield
        finally:
            p["k"] = old

    with tmp(3.0):
        a = p["k"] * x[0]
    return a, p["k"] * x[1]


@case
def any_nested(x):
    return float(any(math.sqrt(x[i] * s) > 0.5 for i in (0,) for s in (1, -1))), x[1]


@case
def dunder_dict(x):
    n = types.SimpleNamespace()
    if x[0] > 0:
        n.__dict__["a"] = 2.0
    else:
        n.a = 5.0
    return n.a, x[1]


@case
def dot_out(x):
    a = np.zeros(2)
    if x[0] > 0:
        np.cumsum([1.0, 2.0], 0, None, a)
    return a[1], x[1]


@case
def zero_pow(x):
    try:
        y = float(x[0]) ** -1
    except ZeroDivisionError:
        y = 7.0
    return y, x[1]


@case
def gamma_try(x):
    try:
        y = math.gamma(x[0])
    except ValueError:
        y = 7.0
    return y, x[1]


@case
def full_max(x):
    a = np.full(3, max(0, x[0]))
    a[1] = 1.5
    return a.sum(), x[1]


@case
def piecewise_math(x):
    a = x.copy()
    return np.piecewise(a, [a < 0, a >= 0], [lambda t: t - t.mean(), lambda t: t])[:2]


@case
def text_late(x):
    o = [[int(x[0] > 0)]]
    s = str(o)
    o[0].append(3)
    return len(s), x[1]


@case
def takewhile(x):
    return sum(itertools.takewhile(lambda v: v < x[0], [-1, 0, 1])), x[1]


@pytest.mark.parametrize("fun", CASES, ids=lambda fun: fun.__name__)
def test_it_is_never_another_function(fun):
    problem = Problem(fun, [-2] * 4, 2)
    try:
        model = build(problem)
    except TypeError as refusal:
        assert "test_pitfalls.py, line" in str(refusal)
    else:
        with np.errstate(invalid="ignore"):
            assert not faults(problem, sample(problem, 40), model)[0]
