"""What only a real card does, on a lavapipe that `simulated_card.c` makes look like one."""

import os
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest

PRELUDE = """
import os, warnings, numpy as np, scipy.sparse, proxfit
from concurrent.futures import ThreadPoolExecutor
rng = np.random.default_rng(0)
def small_fit(_=None):
    model = proxfit.Lasso(0.5, device="gpu").fit([[1], [-1]], [3, -3])
    assert abs(model.coef_[0] - 2.5) < 1e-6 and model.device_ == "gpu"
"""


@pytest.fixture(scope="module")
def loader(tmp_path_factory):
    """The folder with the stand-in, and the real loader."""
    if not Path("/usr/include/vulkan/vulkan.h").exists():
        pytest.skip("it needs Linux, and Debian's libvulkan-dev")
    folder, source = tmp_path_factory.mktemp("card"), Path(__file__).with_name("simulated_card.c")
    flags = ["-Wall", "-Werror", "-shared", "-fPIC", "-o", folder / "libvulkan.so.1"]
    subprocess.run(["cc", source, *flags], check=True)
    libraries = subprocess.check_output(["/sbin/ldconfig", "-p"], text=True)
    return folder, re.search(r"=> (\S+/libvulkan\.so\.1)$", libraries, re.MULTILINE)[1]


@pytest.fixture
def on_card(gpu, loader, tmp_path):
    """Runs a script in a process of its own, and returns the values of each of the card's events."""

    def run(script, memory=4096, window=256):
        log = tmp_path / "log"
        log.write_text("")
        settings = {
            "LD_LIBRARY_PATH": loader[0],
            "CARD_LOADER": loader[1],
            "CARD_LOG": log,
            "CARD_MEMORY": memory,
            "CARD_WINDOW": window,
            "PROXFIT_CACHE_DIR": tmp_path / "cache",
            "WGPU_ADAPTER_NAME": "llvmpipe",
            "WGPU_BACKEND": "vulkan",
        }
        environment = os.environ | {name: str(value) for name, value in settings.items()}
        subprocess.run(
            [sys.executable, "-c", PRELUDE + script], env=environment, check=True, timeout=300
        )
        events = defaultdict(list)
        for event, value in map(str.split, log.read_text().splitlines()):
            events[event].append(int(value))
        return events

    return run


def test_threads_share_one_instance_and_one_device(on_card):
    events = on_card("list(ThreadPoolExecutor(4).map(small_fit, range(8)))")
    assert (len(events["instance"]), len(events["device"])) == (1, 1)


def test_a_closed_gpu_opens_again_on_the_same_instance(on_card):
    events = on_card("small_fit(); proxfit.close_gpu(); small_fit()")
    assert (len(events["instance"]), len(events["device"])) == (1, 2)


def test_the_next_process_finds_the_compiled_shaders_and_the_time_of_opening(on_card, tmp_path):
    assert on_card("small_fit()")["cached"] == [0]
    assert (tmp_path / "cache/opening").exists()
    assert on_card("small_fit()")["cached"][0] > 0


def test_a_matrix_beyond_the_budget_stays_on_the_host(on_card):
    script = """
x = rng.standard_normal((2000, 36_000), dtype=np.float32)
models = [proxfit.Lasso(0.5, device=own).fit(x, 2 * x[:, 7]) for own in ("gpu", "cpu")]
assert models[0].converged_ and models[0].device_ == "gpu"
np.testing.assert_allclose(models[0].coef_, models[1].coef_, atol=1e-3)
"""
    # The matrix takes 275 MiB.
    assert max(on_card(script, memory=200)["memory"]) <= 190


def test_a_write_larger_than_the_window_arrives(on_card):
    script = """
warnings.simplefilter("ignore")
x = scipy.sparse.csc_array(rng.random((400_000, 200), dtype=np.float32) < 0.2, dtype=float)
settings = dict(lam=1e-3, solver="forward-backward", max_iter=1)
y = x @ np.arange(200.0)
models = [proxfit.CompositeRegressor(device=own, **settings).fit(x, y) for own in ("gpu", "cpu")]
np.testing.assert_allclose(models[0].coef_, models[1].coef_, atol=0.05)
assert models[0].coef_[-1] > 100
"""
    # The entries take 122 MiB. wgpu takes 16 MiB of the window itself, and a block of 64 MiB for ours.
    assert max(on_card(script, window=100)["window"]) <= 80


def test_a_full_window_does_not_lose_the_device(on_card):
    script = """
small_fit()
os.environ["CARD_WINDOW"] = "0"
try:
    small_fit()
    raise AssertionError("the budget was not applied")
except RuntimeError as error:
    assert "too large for the GPU" in str(error), error
os.environ["CARD_WINDOW"] = "256"
small_fit()
"""
    assert len(on_card(script)["device"]) == 1
