from dataclasses import replace

import pytest
import torch

import risbeam as package
from risbeam.errors import InputError
from risbeam.extensions.plugins import load_plugins
from risbeam.networks.unfolded import UnfoldedSettings
from risbeam.training import machine
from risbeam.training.fit import fit, initial_module
from risbeam.training.machine import memory_limit
from tests.running import TINY
from tests.training.fitting import fit_in_steps, prepared

CALLBACKS = """
import numpy as np, torch
from pytorch_lightning import Callback

class Shaker(Callback):
    def __init__(self, size): self.size, self.steps = size, 0
    def state_dict(self): return {"steps": self.steps}
    def load_state_dict(self, state): self.steps = state["steps"]
    def on_train_batch_end(self, trainer, module, *_):
        self.steps += 1
        shake = self.size * (self.steps + trainer.global_step + trainer.current_epoch)
        next(module.parameters()).data.add_(shake * np.random.randn())
    def on_train_epoch_end(self, trainer, module): module.log("own/steps", float(self.steps))

class Hoarder(Callback):
    def state_dict(self): return {"seen": np.zeros(3)}
"""
LIGHTNINGS = "pytorch_lightning.callbacks"


@pytest.fixture
def plugin(tmp_path):
    (tmp_path / "own.py").write_text(CALLBACKS)
    load_plugins([str(tmp_path / "own.py")])
    return "plugins=[own.py]"


@pytest.mark.parametrize(
    ("optimizer", "callback", "epochs"),
    [
        (
            {"_target_": "torch.optim.SGD", "momentum": 0.9},
            {"_target_": "own.Shaker", "size": 1e-4},
            6,
        ),
        ({"_target_": "torch.optim.NAdam"}, {"_target_": f"{LIGHTNINGS}.EMAWeightAveraging"}, 6),
        (
            {"_target_": "torch.optim.AdamW"},
            {"_target_": f"{LIGHTNINGS}.EarlyStopping", "monitor": "val/loss", "min_delta": 99},
            4,
        ),
    ],
)
@pytest.mark.slow
def test_stateful_callbacks_and_optimizers_resume_exactly(
    plugin, tmp_path, optimizer, callback, epochs
):
    plain, splits = prepared()
    training = replace(plain, optimizer=optimizer, callbacks={"own": callback})
    calm = fit(training, splits, tmp_path / "calm.pt", "calm", lambda history: None)
    resumed = fit_in_steps(training, splits, tmp_path / "resumed.pt")
    assert resumed.history == calm.history and len(calm.history) == epochs
    torch.testing.assert_close(
        resumed.model.network.state_dict(), calm.model.network.state_dict(), rtol=0, atol=0
    )
    if "size" in callback:
        assert [epoch["own/steps"] for epoch in calm.history] == [2, 4, 6, 8, 10, 12]


def test_a_state_that_could_not_be_loaded_is_refused_in_the_first_epoch(run, plugin):
    with pytest.raises(package.RisbeamError, match="callback Hoarder could not resume"):
        run("train", *TINY, plugin, "+callbacks.own._target_=own.Hoarder")


@pytest.mark.slow
def test_a_yaml_adds_an_optimizer_and_the_device_is_no_part_of_the_identity(run, tmp_path):
    (tmp_path / "optimizer").mkdir()
    (tmp_path / "optimizer" / "rms.yaml").write_text("_target_: torch.optim.RMSprop\nalpha: 0.5")
    words = ("train", *TINY, "optimizer=adam,sgd,rms", "+optimizer.weight_decay=0")
    results = run(*words, config_dir=tmp_path)
    assert len({result["metrics"]["val/loss"] for result in results}) == 3
    assert run("train", *TINY, "device=cpu") == results[:1]


@pytest.mark.parametrize("model", ["idqnn", "unfolded"])
def test_a_registered_loss_replaces_the_sum_rate(model):
    seen = []

    def second_user(rates, weights):
        seen.append((rates.detach(), weights))
        return -rates[..., 1].mean()

    package.register_loss("second", second_user)
    training, splits = prepared(eta=0.2)
    training = replace(training, loss="second", penalty=0.0, model=model)
    if model == "unfolded":
        training = replace(training, network=UnfoldedSettings(width=8))
    loss = initial_module(training, splits).loss(splits.train)
    ((rates, weights),) = seen
    assert rates.shape == (65, 2) and weights.tolist() == pytest.approx([0.3, 0.7])
    assert loss == -rates[:, 1].mean()


def test_the_workers_of_a_pool_take_the_gpus_in_turn(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    chosen = []
    for number in (3, 4, 5):
        monkeypatch.setattr(machine.multiprocessing.current_process(), "name", f"Loky-{number}")
        chosen.append([str(machine.choose_device(asked)) for asked in ("auto", "cuda:0", "cpu")])
    assert chosen == [[own, "cuda:0", "cpu"] for own in ("cuda:1", "cuda:0", "cuda:1")]
    with pytest.raises(InputError, match="device is cuda:2, but PyTorch sees 2"):
        machine.choose_device("cuda:2")


@pytest.mark.parametrize(
    ("membership", "file"),
    [
        ("7:cpu:/\n4:memory:/slurm/job_7/step_0", "memory/slurm/job_7/memory.limit_in_bytes"),
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("0::/", "memory.max"),
    ],
)
def test_the_memory_limit_is_the_jobs_own(tmp_path, membership, file):
    for name, text in (("proc/self/cgroup", membership), (f"sys/fs/cgroup/{file}", "123456\n")):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    assert memory_limit(tmp_path) == 123456
