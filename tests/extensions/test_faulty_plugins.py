import math
import sys

import numpy as np
import pytest
import torch
from torch import nn

import risbeam as package
from risbeam import Channels, register_scenario
from tests.running import SMALL_DATA, TINY


def faulty_network(fault):
    class Network(nn.Module):
        def __init__(self, shape, link):
            super().__init__()
            self.phase = nn.Parameter(torch.zeros(shape.elements))

        def forward(self, channels, link):
            W = torch.full((len(channels), 4, 2), 8**-0.5, dtype=torch.complex64)
            return fault(self.phase.expand(len(channels), -1), W, self.training)

    return Network


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda p, W, _: package.Design(p[:, 1:], W), r"phase as \(2, 3\), not a tensor \(2, 4\)"),
        (lambda p, W, _: package.Design(p, W.mT), r"W as \(2, 2, 4\)"),
        (lambda p, W, _: package.Design(p * math.nan, W), "NaN"),
        (lambda p, W, training: package.Design(p, W * math.nan if training else W), "NaN"),
        (lambda p, W, _: package.Design(p, 2 * W), "4 times the power"),
        (lambda p, W, _: (p, W), r"risbeam\.Design"),
    ],
)
def test_a_model_is_named_with_its_fault(run, fault, message):
    package.register_model("mine", faulty_network(fault))
    with pytest.raises(package.RisbeamError, match=f"model 'mine'.*{message}"):
        run("train", *TINY, "model=mine")


@pytest.mark.parametrize(
    ("loss", "message"),
    [
        (lambda rates, weights: rates @ weights, "scalar"),
        (lambda rates, weights: rates.sum() * math.nan, "NaN"),
        (lambda rates, weights: rates.sum().detach(), "no gradient"),
        (lambda rates: rates.sum(), "TypeError"),
    ],
)
def test_a_loss_is_named_with_its_fault(run, loss, message):
    package.register_loss("mine", loss)
    with pytest.raises(package.RisbeamError, match=f"loss 'mine'.*{message}"):
        run("train", *TINY, "model.loss=mine")


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda L, _: package.Channels(np.ones((L, 5, 4)), np.ones((L, 5, 2))), "shapes"),
        (lambda L, _: package.Channels(np.ones((5, 4)), np.ones((L, 2, 5))), "shapes"),
        (lambda L, _: package.Channels(np.full((L, L, 4), 1e-6), np.ones((L, 2, L))), "then"),
        (lambda L, _: package.Channels(np.ones((L, 5, 4)), np.full((L, 2, 5), np.nan)), "NaN"),
        (lambda L, _: {"G": 1}, r"risbeam\.Channels"),
    ],
)
def test_a_scenario_is_named_with_its_fault(run, draw, message):
    package.register_scenario("mine", draw)
    with pytest.raises(package.RisbeamError, match=f"scenario 'mine'.*{message}"):
        run("evaluate", "system=mine", "method=random")


def test_a_backbone_and_a_solver_are_named_with_their_faults(run):
    class Loud:
        def solve(self, channels, link, seed):
            return package.Design(torch.zeros(len(channels), 4), torch.ones(len(channels), 4, 2))

    package.register_backbone("narrow", lambda inputs, outputs: nn.Linear(inputs, 3))
    package.register_solver("loud", Loud)
    with pytest.raises(package.RisbeamError, match="backbone 'narrow' returned the shape"):
        run("train", *TINY, "model.backbone=narrow")
    with pytest.raises(package.RisbeamError, match=r"loud.*8 times the power"):
        run("evaluate", *SMALL_DATA, "method=loud")


def test_a_plugin_that_exits_only_fails_its_job(run, store):
    package.register_loss("quits", lambda rates, weights: sys.exit(3))
    with pytest.raises(package.RisbeamError, match=r"(?s)1 of 2 jobs failed.*quits.*SystemExit: 3"):
        run("train", *TINY[:3], *TINY[4:], "model.loss=quits,wsr")
    assert package.results(store)["model.loss"].tolist() == ["wsr"]


def test_a_scenario_in_decibels_is_refused(risbeam):
    def in_decibels(samples, generator):
        return Channels(*(torch.full((samples, *shape), -60.0) for shape in ((6, 4), (2, 6))))

    register_scenario("decibels", in_decibels)
    finished = risbeam("evaluate", "system=decibels", "--dry-run")
    assert finished.code == 2 and "decibels" in finished.err and "dB" in finished.err
