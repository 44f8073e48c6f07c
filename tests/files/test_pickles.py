"""A problem that travels pickled keeps its precision."""

import pickle
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import pbbjax
from pbbjax.files import pickles
from pbbjax.study import factors, parcel


def weighted(weights, x):
    return weights @ x, -x[0]


def test_float64_arrays_reach_a_worker_and_stay_in_a_result():
    with jax.enable_x64(True):
        problem = pbbjax.Problem(partial(weighted, jnp.array([0.1, 0.3])), [0, 0], 1)
    subject = factors.Subject("weighted", problem)
    sent = parcel.unpack(parcel.pack(subject, subject.identity())).problem
    kept = pickle.loads(pickle.dumps(pbbjax.run(problem, max_iterations=0))).problem
    for each in (sent, kept):
        assert each.evaluate([1, 0])[0][0] == 0.1


def test_a_module_is_imported_as_it_was_where_it_was_pickled(tmp_path, monkeypatch):
    source = "import jax.numpy as jnp\nA = jnp.array(0.1)\ndef get():\n    return A\n"
    (tmp_path / "constants.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    for x64, kind in ((False, np.float32), (True, np.float64)):
        assert pickles.loads(b"cconstants\nget\n.", x64)().dtype == kind
        del sys.modules["constants"]
