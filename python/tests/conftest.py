import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]

# One of scikit-learn's checks is skipped without it.
os.environ["SCIPY_ARRAY_API"] = "1"
os.environ["MPLBACKEND"] = "agg"


@pytest.fixture
def orthogonal():
    """Its lasso at λ = 1, or alpha = 0.5, is (2.5, −1.5) with an intercept of 5."""
    x = np.array([[1.0, 1], [1, -1], [-1, 1], [-1, -1]])
    return x, x @ [3, -2] + 5


@pytest.fixture
def noisy():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(83, 7)) + 0.5 * rng.normal(size=(83, 1)) + np.arange(7)
    return x, x @ [2, -1, 0, 0, 0.5, 0, -0.2] + rng.normal(size=83) + 3, rng.uniform(0.2, 2, 83)


@pytest.fixture
def diabetes():
    import pandas as pd

    table = pd.read_csv(ROOT / "examples/data/diabetes.csv")
    return table, table.pop("progression")


@pytest.fixture
def gpu():
    if os.environ.get("PROXFIT_SKIP_GPU_TESTS") == "1":
        pytest.skip("PROXFIT_SKIP_GPU_TESTS=1")
    return "gpu"


@pytest.fixture
def command(tmp_path):
    """Runs the command line that `cargo test` built, in `tmp_path`."""
    program = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).absolute() / "debug/proxfit"
    return lambda line: subprocess.check_output([program, *line.split()], cwd=tmp_path, text=True)
