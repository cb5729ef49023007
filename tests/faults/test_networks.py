"""A network never gives a poor answer in silence, and a schedule runs to its end."""

from pathlib import Path

import numpy as np
import pytest
import torch

import risbeam
from risbeam import InputError
from risbeam.store.folder import Store
from tests.running import EXAMPLES, FILE_DATA, TINY

OWN = """
import torch, risbeam
from torch import nn

class Own(nn.Module):
    def __init__(self, shape, link):
        super().__init__()
        self.layer = nn.Linear(2 * shape.elements, shape.elements)
    def forward(self, channels, link):
        gains = torch.view_as_real(1e3 * channels.G[..., 0])
        return risbeam.Design(+self.layer(gains.flatten(1)))

class Layers(nn.Linear):
    def forward(self, features):
        return +super().forward(features)

risbeam.register_model("own", Own)
risbeam.register_backbone("layers", lambda inputs, outputs: Layers(inputs, outputs))
"""
UNTRAINED = (*TINY, *FILE_DATA, "budget.max_epochs=0")
ACCUMULATE = "callbacks.a._target_=pytorch_lightning.callbacks.GradientAccumulationScheduler"


@pytest.fixture
def own(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    return tmp_path / "own.py"


@pytest.fixture
def usual(run):
    run("channels", *FILE_DATA, "data.seed=3", "out=usual.npz")
    return risbeam.load_channels("usual.npz")


@pytest.mark.parametrize("part", ["model=own", "model.backbone=layers"])
@pytest.mark.slow
def test_a_checkpoint_refuses_edited_code_but_not_rounding(run, own, part):
    (trained,) = run("train", *UNTRAINED, "plugins=[own.py]", part)
    words = "evaluate", *FILE_DATA, "plugins=[own.py]", f"checkpoint={trained['checkpoint']}"
    own.write_text(OWN.replace("(+self", "(1.000001 * self").replace("+super", "1.000001 * super"))
    (again,) = run(*words)
    assert again["metrics"]["test/wsr"] == pytest.approx(trained["metrics"]["test/wsr"], rel=1e-3)
    for edit in ("-s", "torch.nan * s"):
        own.write_text(OWN.replace("+s", edit))
        with pytest.raises(InputError, match=part):
            run(*words)


@pytest.mark.slow
def test_a_network_that_reads_pilots_is_checked_too(run, tmp_path):
    code = (EXAMPLES / "pilot_network.py").read_text()
    (tmp_path / "own.py").write_text(code)
    words = "plugins=[own.py]", "model=from_pilots", "model.width=8", "csi=pilots", "csi.pilots=4"
    (trained,) = run("train", *UNTRAINED, *words)
    test = "evaluate", *FILE_DATA, words[0], f"checkpoint={trained['checkpoint']}"
    assert run(*test)[0]["metrics"]["test/wsr"] == pytest.approx(trained["metrics"]["test/wsr"])
    (tmp_path / "own.py").write_text(code.replace("(pilots.received", "(-pilots.received"))
    with pytest.raises(InputError, match="model=from_pilots"):
        run(*test)


def test_a_checkpoint_holds_none_of_the_users_channels(run, own, usual):
    words = "budget.max_epochs=0", "channels=usual.npz", "plugins=[own.py]", "model=own"
    (trained,) = run("train", *words)
    held = torch.load(trained["checkpoint"], weights_only=True)["answers"]["gains"]["G"]
    # The line of sight makes any two of the user's samples alike.
    rows = (torch.as_tensor(G).flatten(1).to(torch.cfloat) for G in (held, usual.G))
    held, users = (G / G.norm(dim=1, keepdim=True) for G in rows)
    assert (held @ users.mH).abs().max() < 0.6 < (users @ users.mH).abs().min()


@pytest.mark.parametrize(
    ("G", "Hr", "named"), [(9, 1 / 9, "G"), (1 / 2, 2, "G"), (3, 3, "G"), (1, 9, "Hr")]
)
def test_the_papers_network_refuses_gains_on_another_scale(run, usual, G, Hr, named):
    (trained,) = run("train", *UNTRAINED)
    model = risbeam.load_model(trained["checkpoint"])
    assert risbeam.solve(usual, checkpoint=model).wsr.min() > 0
    with pytest.raises(InputError, match=f"{named} has"):
        risbeam.solve({"G": usual.G * G, "Hr": usual.Hr * Hr}, checkpoint=model)


def test_a_deep_fade_is_not_another_scale(run, usual):
    (trained,) = run("train", *UNTRAINED)
    model, faded = risbeam.load_model(trained["checkpoint"]), usual.Hr.clone()
    faded[0] /= 100
    np.savez("faded.npz", G=usual.G, Hr=faded)
    assert run("evaluate", f"checkpoint={trained['checkpoint']}", "channels=faded.npz")
    assert risbeam.solve({"G": usual.G[:1], "Hr": faded[:1]}, checkpoint=model).wsr > 0
    with pytest.raises(InputError, match="Hr has"):
        risbeam.solve({"G": usual.G, "Hr": usual.Hr / 9}, checkpoint=model)
    with pytest.raises(InputError, match="G has"):
        risbeam.solve({"G": usual.G[:1] * 9, "Hr": usual.Hr[:1] / 9}, checkpoint=model)


def test_it_takes_each_single_channel_and_another_power_or_error(run):
    sizes = "system.users=1", "system.antennas=1", "system.direct=true"
    (trained,) = run("train", *UNTRAINED, *sizes)
    run("channels", *sizes, "system.elements=6", "data.test_samples=3000", "out=many.npz")
    many, model = risbeam.load_channels("many.npz"), risbeam.load_model(trained["checkpoint"])
    for row in many.Hd.abs().flatten().argsort()[[0, -1]]:
        for keys in ({}, {"power_dbm": -10}, {"eta": 0.6}):
            assert risbeam.solve(many[row[None]], checkpoint=model, **keys).wsr > 0


def test_a_network_for_cascades_takes_one_of_them_or_its_links(run, usual):
    np.savez("cascade.npz", cascade=usual.as_cascade().cascade)
    (trained,) = run("train", "budget.max_epochs=0", "channels=cascade.npz")
    one, model = usual[:1], risbeam.load_model(trained["checkpoint"])
    forms = one.as_cascade(), risbeam.Channels(one.G * 8, one.Hr / 8)
    first, second = (risbeam.solve(each, checkpoint=model).wsr for each in forms)
    assert first == pytest.approx(second)
    with pytest.raises(InputError, match="cascade has"):
        risbeam.solve(risbeam.Channels(usual.G / 9, usual.Hr), checkpoint=model)


def test_a_checkpoint_that_holds_only_its_weights_refuses_another_scale(run):
    path = Path(__file__).parents[1] / "fixtures/format_1/idqnn.pt"
    sizes = (f"system.{key}={size}" for key, size in risbeam.load_model(path).shape.sizes.items())
    run("channels", *FILE_DATA, *sizes, "out=usual.npz")
    usual = risbeam.load_channels("usual.npz")
    for channels in (usual, risbeam.Channels(usual.G[:1], usual.Hr[:1] / 100)):
        assert risbeam.solve(channels, checkpoint=path).wsr.min() > 0
    for factor in (9, 1 / 9):
        with pytest.raises(InputError, match="init="):
            risbeam.solve(risbeam.Channels(usual.G * factor, usual.Hr / factor), checkpoint=path)


@pytest.mark.slow
def test_a_users_network_is_refused_only_if_the_scale_misleads_it(run, own, usual):
    moved = {"G": usual.G * 8, "Hr": usual.Hr / 8}
    (trained,) = run("train", *UNTRAINED, f"plugins=[{EXAMPLES / 'gnn.py'}]", "model=gnn")
    np.savez("moved.npz", **moved)
    test = "evaluate", f"checkpoint={trained['checkpoint']}", f"plugins=[{EXAMPLES / 'gnn.py'}]"
    first, second = run(*test, "channels=usual.npz,moved.npz")
    assert first["metrics"]["test/wsr"] == pytest.approx(second["metrics"]["test/wsr"])
    (trained,) = run("train", *UNTRAINED, "plugins=[own.py]", "model=own")
    with pytest.raises(InputError, match="G has"):
        run(
            "evaluate",
            f"checkpoint={trained['checkpoint']}",
            "plugins=[own.py]",
            "channels=moved.npz",
        )


@pytest.mark.parametrize("model", ["model=idqnn_plus", "model=unfolded", "model.features=cascade"])
def test_the_other_networks_take_any_split_of_the_gain(run, usual, model):
    (trained,) = run("train", *UNTRAINED, model)
    moved = {"G": usual.G * 8, "Hr": usual.Hr / 8}
    first, second = (risbeam.solve(c, checkpoint=trained["checkpoint"]) for c in (usual, moved))
    assert first.wsr == pytest.approx(second.wsr)


def test_an_estimate_with_a_large_error_is_not_on_another_scale(run):
    (trained,) = run("train", *UNTRAINED)
    (tested,) = run("evaluate", *FILE_DATA, f"checkpoint={trained['checkpoint']}", "csi.eta=5")
    assert tested["metrics"]["test/wsr"] > 0


@pytest.mark.parametrize(
    ("words", "steps"),
    [
        ((), 2),
        ((ACCUMULATE, "callbacks.a.scheduling={0:2}"), 2),
        ((ACCUMULATE, "callbacks.a.scheduling={2:3}"), 2),
        (("+scheduler.interval=epoch",), 1),
    ],
)
@pytest.mark.slow
def test_one_cycle_is_whole_however_it_is_stepped(run, store, words, steps):
    run("train", *TINY, "budget.max_epochs=5", "scheduler=one_cycle", *words)
    optimizer = torch.optim.Adam([torch.zeros(1, requires_grad=True)])
    schedule, expected = torch.optim.lr_scheduler.OneCycleLR(optimizer, 1e-3, 5 * steps), []
    for _ in range(5 * steps):
        expected.append(optimizer.param_groups[0]["lr"])
        optimizer.step()
        schedule.step()
    found = [epoch["train/learning_rate"] for epoch in Store(store).runs()[0].history]
    assert found == pytest.approx(expected[::steps])


def test_one_cycle_that_patience_could_cut_short_is_refused(run):
    with pytest.raises(InputError, match=r"budget\.patience"):
        run("train", *TINY, "budget.max_epochs=5", "budget.patience=2", "scheduler=one_cycle")
