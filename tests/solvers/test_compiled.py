import os
import subprocess
import sys

import numba
import pytest
from numba.core.caching import CacheImpl

from risbeam.solvers.kernels.compiled import kernel

SOLVE = """
import hashlib
from risbeam.physics.link import Link
from risbeam.physics.scenarios.paper import Scenario
from risbeam.physics.scenarios.drawing import draw_channels
from risbeam.solvers.registry import make_solver

for name, scenario, eta, samples in (
    ("search", Scenario(100), 0, 1000),
    ("search", Scenario(100, users=3), 0.1, 100),
    ("ao", Scenario(20), 0, 20),
    ("exhaustive", Scenario(5), 0, 20),
):
    channels = draw_channels(scenario, samples, 0, "test")
    design = make_solver(name).solve(channels, Link(eta=eta), 0)
    print(name, hashlib.sha256(design.W.numpy().tobytes()).hexdigest())
"""


@pytest.mark.slow
def test_compiling_and_loading_the_cache_give_the_same_bits(tmp_path):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    compiled = subprocess.check_output([sys.executable, "-c", SOLVE], env=environment, text=True)
    assert list(tmp_path.rglob("*.nbc")) and len(compiled.splitlines()) == 4
    loaded = subprocess.check_output([sys.executable, "-c", SOLVE], env=environment, text=True)
    assert loaded == compiled


def test_a_kernel_compiles_where_no_cache_can_be_written(monkeypatch):
    def doubled(number):
        return 2 * number

    # What Numba is left with when neither the install nor the home folder can be written to.
    monkeypatch.setattr(CacheImpl, "_locator_classes", [])
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(doubled)
    assert kernel(doubled)(4) == 8
