"""Threads, signals and worker processes."""

import subprocess
import sys

import joblib
import pytest
from numpy.testing import assert_allclose

import proxfit

# The fit would take hours. The timer's thread can only run if the fit has let go of the GIL.
INTERRUPTED = """
import signal, threading, numpy as np, proxfit
x = np.random.default_rng(0).normal(size=(200, 400)).cumsum(axis=1).cumsum(axis=1)
model = proxfit.CompositeRegressor(1e-6, solver="forward-backward", tol=1e-15, max_iter=10**9)
threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
try:
    model.fit(x, np.sin(np.arange(200.0) ** 2))
except KeyboardInterrupt:
    print(hasattr(model, "coef_"), proxfit.Lasso(0.5).fit([[1], [-1]], [3, -3]).coef_)
"""

FORKED = """
import multiprocessing, sys, numpy as np, proxfit
def fit(device):
    x = np.tile([[1.0], [-1.0]], (50_000, 1))
    return round(float(proxfit.Lasso(0.5, device=device).fit(x, 3 * x[:, 0]).coef_[0]), 5)
first = fit(sys.argv[1])
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(first, *pool.map(fit, [sys.argv[1]] * 2))
"""


def run(script, *arguments):
    command = [sys.executable, "-c", script, *arguments]
    return subprocess.check_output(command, text=True, timeout=120).strip()


def test_ctrl_c_interrupts_and_other_threads_run():
    assert run(INTERRUPTED) == "False [2.5]"


def test_a_forked_process_does_not_wait_for_the_threads_of_its_parent():
    assert run(FORKED, "cpu") == "2.5 2.5 2.5"


def test_a_forked_process_opens_its_own_gpu(gpu):
    assert run(FORKED, gpu) == "2.5 2.5 2.5"


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_joblib_workers(orthogonal, backend):
    fits = (joblib.delayed(proxfit.Lasso(alpha).fit)(*orthogonal) for alpha in (0.5, 1, 2.5))
    models = joblib.Parallel(2, backend=backend)(fits)
    assert_allclose([model.coef_ for model in models], [[2.5, -1.5], [2, -1], [0.5, 0]])
