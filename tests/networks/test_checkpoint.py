import sys
from pathlib import Path

import pytest
import torch

from risbeam.errors import InputError
from risbeam.networks.checkpoint import TrainedModel, load_checkpoint
from risbeam.networks.dqnn import Dqnn, DqnnSettings
from risbeam.physics.link import Link
from risbeam.physics.scenarios.drawing import draw_channels
from risbeam.physics.scenarios.paper import Scenario

SCENARIO = Scenario(4)
CHANNELS = draw_channels(SCENARIO, 5, 0, "test")


@pytest.fixture
def model():
    settings = DqnnSettings(c=3.0, activation="arctan")
    network = Dqnn(SCENARIO.shape, Link(bits=3), settings).eval()
    network.prepare(CHANNELS, Link())
    return TrainedModel("dqnn", settings, SCENARIO.shape, Link(bits=3), SCENARIO.config(), network)


def reloaded(contents, folder):
    torch.save(contents, folder / "model.pt")
    return load_checkpoint(folder / "model.pt")


def test_a_reloaded_model_gives_the_same_design(model, tmp_path):
    again = reloaded(model.contents(), tmp_path)
    before, after = (each.solve(CHANNELS, model.link, 0) for each in (model, again))
    assert torch.equal(before.phase, after.phase) and torch.equal(before.W, after.W)
    assert (again.settings, again.link) == (model.settings, model.link)
    assert again.scenario == SCENARIO.config()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "upgrade risbeam"),
        ({"format_version": None}, "no format version"),
        ({"model": "this.Zen"}, "model must be one of"),
        ({"settings": {"backbone": "this"}}, r"model\.backbone must be"),
        ({"shape": {"elements": 10**5, "antennas": 4, "users": 2}}, "do not fit"),
    ],
)
def test_a_wrong_header_is_refused_and_nothing_is_imported(model, tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        reloaded(model.contents() | change, tmp_path)
    assert "this" not in sys.modules


def test_pickled_objects_are_never_built(model, tmp_path):
    class Toucher:
        def __reduce__(self):
            return Path.touch, (tmp_path / "touched",)

    with pytest.raises(InputError, match="damaged"):
        reloaded(model.contents() | {"link": Toucher()}, tmp_path)
    assert not (tmp_path / "touched").exists()


def test_another_size_or_resolution_names_the_key(model):
    with pytest.raises(
        InputError, match=r"system\.elements is 6 here, but the checkpoint is for 4"
    ):
        model.solve(draw_channels(Scenario(6), 2, 0, "test"), model.link, 0)
    with pytest.raises(InputError, match=r"system\.bits"):
        model.solve(CHANNELS, Link(bits=2), 0)
