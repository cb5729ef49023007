"""Keys that only some choices of a group have."""

import pytest

from risbeam import InputError
from risbeam.config.composer import CommandLine
from risbeam.config.overrides import parse
from risbeam.config.precedence import compose_job
from risbeam.files.writing import save_tensors
from risbeam.launch.request import session
from risbeam.networks.checkpoint import TrainedModel


def composed(command, *words):
    with session(None) as composer:
        return compose_job(composer, CommandLine(command, [*map(parse, words)]))[0]


def test_typed_keys_change_a_checkpoints_problem_and_leave_the_rest(tmp_path):
    words = "csi=pilots", "csi.pilots=8", "csi.coherence=50", "system=geometric", "system.ris.x=9"
    config = composed("train", *words, "model=idqnn_plus", "system.elements=4")
    settings, shape, link = config.training.network, config.scenario.shape, config.link
    parts = settings, shape, link, config.scenario.config(), settings.build(shape, link)
    save_tensors(path := tmp_path / "model.pt", TrainedModel("idqnn", *parts).contents())
    for command, key in (("evaluate", "checkpoint"), ("train", "init")):
        changed = composed(command, f"{key}={path}", "csi.pilots=16", "system.ris.z=7")
        keys = "csi.pilots", "csi.coherence", "system.ris.z", "system.ris.x"
        assert [*map(changed.value, keys)] == [16, 50, 7, 9]
        assert composed(command, f"{key}={path}", "csi=pilots").value("csi.pilots") == 8
    with pytest.raises(InputError, match=r"did you mean csi\.pilots"):
        composed("evaluate", f"checkpoint={path}", "csi.pilot=16")
