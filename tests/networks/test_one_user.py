"""The share of the channels that `model.one_user` decides."""

import re

import pytest
import torch

from risbeam.networks.dqnn import PLUS, DqnnSettings
from risbeam.physics.link import Link
from risbeam.physics.scenarios.drawing import draw_channels
from risbeam.physics.scenarios.paper import Scenario
from risbeam.physics.scoring import Scored
from tests.running import FILE_DATA, SMALL_DATA, TINY

SHARE = "test/one_user_share"


def test_it_counts_the_channels_whose_rate_it_raises():
    channels, link = draw_channels(Scenario(elements=100), 60, 0, "test"), Link(bits=2)
    found = {}
    for one_user in (False, True):
        torch.manual_seed(0)
        network = DqnnSettings(**PLUS | {"one_user": one_user}).build(channels.shape, link).eval()
        found[one_user] = Scored(network.solve(channels, link, 0), channels, link, 0, 1).metrics()
    raised = found[True]["test/wsr"] > found[False]["test/wsr"]
    assert 0 < raised.sum() < 60 and SHARE not in found[False]
    assert found[True][SHARE].tolist() == raised.tolist()


@pytest.mark.slow
def test_trainings_and_tested_checkpoints_log_it(run):
    (trained,) = run("train", *TINY, "model=dqnn_plus", "csi.eta=0.3")
    assert min(trained["metrics"][name] for name in (SHARE, "val/one_user_share")) > 0.5
    test = ("evaluate", *SMALL_DATA, "csi.eta=0.3", f"checkpoint={trained['checkpoint']}")
    assert run(*test)[0]["metrics"][SHARE] == trained["metrics"][SHARE]
    assert run(*test, "surface=varactor", "design_for=ideal")[0]["metrics"][SHARE] > 0.5


@pytest.mark.slow
def test_a_large_share_is_printed_with_the_rate(risbeam, store):
    words = (*TINY, "model=dqnn_plus", f"store={store}")
    trained = risbeam("train", *words).out
    assert "decided by one_user" in trained
    assert "decided by" not in risbeam("train", *words, "model.one_user=false").out
    assert risbeam("tune", *words, "model.c=choice(4,16)").out.count("decided by one_user") == 2
    risbeam("channels", *FILE_DATA, "out=channels.npz")
    checkpoint = re.search("Checkpoint: (.*)", trained)[1]
    solved = risbeam("solve", "channels=channels.npz", f"checkpoint={checkpoint}", "out=x.npz")
    assert "model.one_user replaced" in solved.out
