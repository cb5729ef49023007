import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch import nn

from benchmarks.models import paper_network
from risbeam.networks.dqnn import Dqnn, DqnnSettings, channel_features
from risbeam.physics.channels import Channels
from risbeam.physics.link import Link
from risbeam.physics.scenarios.drawing import draw_channels
from risbeam.physics.scenarios.paper import Scenario


def test_layers_are_the_papers():
    layers = list(paper_network(20, 4, 2).modules())
    dense = [
        (layer.in_features, layer.out_features) for layer in layers if type(layer) is nn.Linear
    ]
    assert dense == [(240, 1152), (1152, 576), (576, 288), (288, 144), (144, 36)]
    assert sum(type(layer) is nn.BatchNorm1d for layer in layers) == 4
    assert sum(type(layer) is nn.ReLU for layer in layers) == 4


def test_features_are_standardised_and_a_fixed_link_is_ignored():
    drawn = draw_channels(Scenario(4), 700, 0, "train")
    channels = Channels(drawn.G[:1].expand(700, 4, 4), drawn.Hr)
    network = paper_network(4, 4, 2)
    network.prepare(channels, Link())
    features = (channel_features(channels) - network.feature_mean) * network.feature_scale
    assert not features[:, :32].any()
    assert torch.allclose(features[:, 32:].mean(0), torch.zeros(16), atol=1e-4)
    assert torch.allclose(features[:, 32:].std(0, correction=0), torch.ones(16), atol=1e-4)


@given(*[st.integers(1, 4)] * 4, st.booleans())
@pytest.mark.slow
def test_designs_are_feasible(elements, antennas, users, bits, direct):
    torch.manual_seed(elements)
    channels = draw_channels(Scenario(elements, antennas, users, direct=direct), 8, 0, "test")
    network = Dqnn(channels.shape, Link(bits=bits), DqnnSettings(backbone_options={"width": 0.1}))
    network.prepare(channels, Link())
    design = network.solve(channels, Link(bits=bits), 0)
    assert set(design.phase.flatten().tolist()) <= {
        i * (2 * math.pi / 2**bits) for i in range(2**bits)
    }
    assert torch.allclose(design.W.abs().square().sum((1, 2)), torch.ones(8))
