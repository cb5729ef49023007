import math
from pathlib import Path

import pytest
import torch
import yaml

from risbeam.physics.scenarios.drawing import draw_channels
from risbeam.physics.scenarios.paper import Scenario
from risbeam.physics.scenarios.registered import SCENARIOS, RegisteredScenario


def decibels(gains):
    return 10 * math.log10(gains.abs().square().mean())


def test_users_at_fixed_places_have_those_gains_and_angles():
    scenario = Scenario(10, rician_factor=1e12, user_positions=((50, 10), (53, 4)))
    Hr = draw_channels(scenario, 3, 0, "test").Hr
    for user, (distance, cosine) in enumerate([(10, 0), (5, 0.6)]):
        assert decibels(Hr[:, user]) == pytest.approx(-35.6 - 22 * math.log10(distance), abs=1e-3)
        steps = (Hr[:, user, 1:] / Hr[:, user, :-1]).angle()
        torch.testing.assert_close(
            steps, torch.full_like(steps, math.pi * cosine), atol=1e-4, rtol=0
        )


def test_jiangs_links_have_their_losses_and_lines_of_sight():
    place = {"user_x": [20, 20], "user_y": [10, 10], "rician_factor": 1e12}
    channels = draw_channels(RegisteredScenario.named("jiang2021", place), 500, 0, "test")
    assert tuple(channels.shape) == (100, 8, 3, True)
    assert decibels(channels.G) == pytest.approx(-30 - 22 * math.log10(100 * 2**0.5), abs=1e-3)
    assert decibels(channels.Hr) == pytest.approx(-30 - 22 * math.log10(30), abs=1e-3)
    direct = math.dist((20, 10, -20), (100, -100, 0))
    assert decibels(channels.Hd) == pytest.approx(-32.6 - 36.7 * math.log10(direct), abs=0.15)
    turns = (channels.Hr[0, 0, [1, 10]] / channels.Hr[0, 0, 0]).angle() / math.pi
    assert turns.tolist() == pytest.approx([10 / 30, -20 / 30], abs=1e-4)


def test_jiangs_config_holds_the_defaults():
    config = yaml.safe_load((Path(__file__).parents[2] / "conf/system/jiang2021.yaml").read_text())
    assert SCENARIOS.config("jiang2021").items() <= config.items()


@pytest.mark.slow
def test_jiangs_published_rates_are_met(run):
    def rate(*words):
        return run("evaluate", "system=jiang2021", *words)[0]["metrics"]["test/wsr"]

    assert rate("method=random") == pytest.approx(2.791, rel=0.04)
    assert 0.96 < rate("method=bcd", "data.test_samples=250") / 5.446 < 1.06
