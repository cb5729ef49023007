"""A program for a release may use a name that risbeam has since taken."""

import numpy as np
import pytest
import torch

import risbeam
from tests.running import TINY

CHANNELS = {"G": np.full((2, 4, 3), 1e-3j), "Hr": np.full((2, 1, 4), 1e-3j)}


def flat(samples, generator, gain=1e-3):
    return risbeam.Channels(*(torch.full((samples, *s), gain + 0j) for s in ((4, 3), (1, 4))))


class Zeros:
    def __init__(self, energy=1.0):
        self.energy = energy

    def solve(self, channels, link, seed):
        W = torch.full((len(channels), 3, 1), (self.energy / 3) ** 0.5, dtype=torch.complex128)
        return risbeam.Design(torch.zeros(len(channels), 4), W)


def rate(energy):
    return np.log2(1 + energy * 3 * (4e-6) ** 2 * 10 ** ((5 + 117.45) / 10))


def test_a_users_scenario_and_solver_come_first(run):
    run("evaluate", "method=gradient", "method.steps=2", *TINY)
    risbeam.register_scenario("geometric", flat)
    risbeam.register_solver("gradient", Zeros)
    (result,) = run("evaluate", "system=geometric", "method=gradient", "method.energy=0.5")
    assert result["metrics"]["test/wsr"] == pytest.approx(rate(0.5), rel=1e-3)


def test_a_users_yaml_comes_first(run, tmp_path):
    (tmp_path / "own" / "method").mkdir(parents=True)
    (tmp_path / "own" / "method" / "gradient.yaml").write_text("name: random\n")
    (own,) = run("evaluate", "method=gradient", *TINY, config_dir=tmp_path / "own")
    assert own["run_id"] == run("evaluate", "method=random", *TINY)[0]["run_id"]


def test_a_users_backbone_comes_first(run):
    sizes = []
    risbeam.register_backbone("equivariant", lambda *n: sizes.append(n) or torch.nn.Linear(*n))
    run("train", "model.backbone=equivariant", *TINY)
    assert min(sizes)[0] > 8


@pytest.mark.parametrize("factory", [Zeros, lambda energy: Zeros(energy), lambda **o: Zeros(**o)])
def test_a_solver_keeps_its_option_energy(factory):
    risbeam.register_solver("mine", factory)
    assert risbeam.solve(CHANNELS, "mine", energy=0.5).wsr == pytest.approx(rate(0.5), rel=1e-3)
