"""`register_quantizer` and the built-in quantizers, through the public interface."""

from pathlib import Path

import numpy as np
import pytest
import torch

import risbeam as package
from risbeam.networks.quantizer import Gumbel, StraightThrough
from tests.running import FILE_DATA, TINY

PLUGIN = """
import torch
import risbeam

class Mine(torch.nn.Module):
    def __init__(self, states, c, turn=0.0):
        super().__init__()
        self.register_buffer("states", states)
        self.register_buffer("calls", torch.zeros(()))
        self.c, self.turn = c, turn
        self.gain = torch.nn.Parameter(torch.ones(()))

    def forward(self, angle, progress):
        scores = self.c * self.gain * (angle[..., None] + self.turn - self.states.angle()).cos()
        if not self.training:
            return self.states[scores.argmax(-1)]
        self.calls += 1
        return (scores.softmax(-1) * self.states).sum(-1)

    def f_cons(self, angle):
        return (2 * angle).sin().square()

risbeam.register_quantizer("mine", Mine)
"""
MINE = ("plugins=[mine.py]", "model.quantizer=mine")
TABLE = ("surface=table", "surface.gain_db=[-1,-3,-2]", "surface.phase_deg=[230,20,100]")
STATES = torch.tensor([1, 1j, -1, -1j], dtype=torch.complex128)


@pytest.fixture(autouse=True)
def plugin(tmp_path):
    (path := tmp_path / "mine.py").write_text(PLUGIN)
    return path


def edit(path, old, new):
    assert old in PLUGIN
    path.write_text(PLUGIN.replace(old, new))


def test_straight_through_is_hard_and_has_the_gradient_of_the_circle():
    angle = torch.tensor([[0.3, 1.0, -2.5]], requires_grad=True)
    found = StraightThrough(STATES)(angle, 0.0)
    assert found.tolist() == [[1, 1j, -1]]
    found.imag.sum().backward()
    assert torch.allclose(angle.grad, angle.cos())


def test_gumbel_draws_each_state_with_its_share_and_hardens():
    torch.manual_seed(0)
    angle, quantizer = torch.full((20000, 1), 0.5), Gumbel(STATES, 1.5, start=5.0, end=0.001)
    drawn = quantizer(angle, 1.0)
    shares = ((drawn - STATES).abs() < 0.5).float().mean(0)
    assert torch.allclose(
        shares.double(), (1.5 * (0.5 - STATES.angle()).cos()).softmax(0), atol=0.01
    )
    assert quantizer(angle, 0.0).abs().mean() < 0.3 < 0.99 < drawn.abs().mean()
    assert (quantizer.eval()(angle, 1.0) == 1).all()


@pytest.mark.slow
def test_a_copy_of_the_circular_quantizer_trains_like_it(run, plugin):
    edit(plugin, "torch.nn.Parameter(torch.ones(()))", "1")
    words = ("train", *TINY, "model=dqnn_plus", "model.one_user=false", "system.bits=2")
    (own,), (built_in,) = run(*words, *MINE), run(*words)
    for name in ("val/wsr_soft", "test/wsr"):
        assert own["metrics"][name] == pytest.approx(built_in["metrics"][name], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("words", [("model=dqnn", *TABLE), ("model=idqnn_plus",)])
def test_a_checkpoint_keeps_its_quantizer_or_is_refused(run, plugin, words):
    line = (
        "train",
        *TINY,
        *words,
        *MINE,
        "+model.quantizer_options.turn=1",
        "model.one_user=false",
    )
    (trained,) = run(*line)
    assert trained["metrics"]["quantizer/gain"] != 1
    assert (Path(trained["checkpoint"]).parent / "quantizer.png").exists()
    weights = torch.load(trained["checkpoint"])["state_dict"]
    assert weights["quantizer.calls"] == 2 * (trained["metrics"]["best_epoch"] + 1)

    sizes = [word for word in TINY if not word.startswith("budget")]
    test = ("evaluate", *sizes, f"checkpoint={trained['checkpoint']}")
    (tested,) = run(*test, MINE[0])
    assert tested["metrics"]["test/wsr"] == pytest.approx(trained["metrics"]["test/wsr"])
    assert run(*line)[0]["run_id"] == trained["run_id"]
    with pytest.raises(package.InputError, match=r"model\.quantizer must be .*mine"):
        run(*test)
    edit(plugin, "+ self.turn", "- self.turn")
    with pytest.raises(package.InputError, match=r"model\.quantizer=mine no longer gives"):
        run(*test, MINE[0])
    assert run(*line)[0]["run_id"] != trained["run_id"]


@pytest.mark.slow
def test_the_papers_algorithms_find_its_c_and_lambda(run):
    words = (
        "model=idqnn",
        "model.c=null",
        "study.max_trials=2",
        "+model.backbone_options.width=0.05",
    )
    (result,) = run("train", *TINY, *MINE, *words)
    assert result["metrics"]["quantizer/c"] > 1 and result["metrics"]["lambda"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("words", [MINE, ("model.quantizer=gumbel",)])
def test_it_is_exported(run, words):
    (trained,) = run("train", *TINY, *words, "+model.backbone_options.width=0.05")
    # The command compares its program with the network.
    run("export", MINE[0], f"checkpoint={trained['checkpoint']}", "out=model.pt2")
    assert Path("model.pt2").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    "surface", ["varactor surface.group=[1,2]", "active", "star surface.behind=[2]"]
)
def test_it_serves_every_surface_and_its_mlflow_model(run, surface):
    import mlflow.pyfunc

    words = (*FILE_DATA, *f"surface={surface}".split(), "model=idqnn_plus", "model.one_user=false")
    (trained,) = run("train", *TINY, *words, *MINE)
    folder = Path(trained["checkpoint"]).parent
    assert trained["metrics"]["quantizer/gain"] != 1 and (folder / "quantizer.png").exists()
    run("channels", *FILE_DATA, "out=channels.npz")
    channels = {name: np.load("channels.npz")[name] for name in ("G", "Hr")}
    phase = mlflow.pyfunc.load_model(folder / "model").predict(channels)["phase"]
    assert np.allclose(np.exp(4j * phase), 1) and len(np.unique(phase.round(3))) == 4


@pytest.mark.slow
def test_gumbel_noise_follows_the_seed(run):
    words = ("train", *TINY, "model.quantizer=gumbel", "+model.backbone_options.width=0.05")
    (first,), (again,) = run(*words), run(*words, "fresh=again")
    assert first["run_id"] != again["run_id"] and first["metrics"] == again["metrics"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("self.states[scores.argmax(-1)]", "torch.exp(1j * angle)", "one of its states"),
        ("self.states[scores.argmax(-1)]", "angle", "must return complex"),
        ("self.c, self.turn = c, turn", "1 / 0", "ZeroDivisionError.*mine.py"),
    ],
)
def test_a_faulty_quantizer_is_refused_before_any_work(run, plugin, store, old, new, message):
    edit(plugin, old, new)
    with pytest.raises(package.RisbeamError, match=f"model.quantizer=mine .*{message}"):
        run("train", *TINY, *MINE)
    assert not [*store.glob("artifacts/*")]


@pytest.mark.parametrize(
    ("line", "key"),
    [
        ("train model.quantizer=gumble", "model.quantizer"),
        ("train model.quantizer=gumbel +model.quantizer_options.tau=1", "quantizer_options.tau"),
        ("train model.quantizer=gumbel +model.quantizer_options.end=0", "quantizer_options.end"),
        ("train model.quantizer=gumbel +model.quantizer_options.c=3", "quantizer_options.c"),
        ("search-c model.quantizer=straight_through", "model.quantizer"),
        ("calibrate model=idqnn model.quantizer=straight_through", "model.quantizer"),
    ],
)
def test_what_a_quantizer_lacks_is_refused_by_name(risbeam, line, key):
    finished = risbeam(*line.split(), *TINY)
    assert finished.code == 2 and key in finished.err


@pytest.mark.slow
def test_a_callback_cannot_swap_it_in_silence(run, plugin):
    plugin.write_text(
        "import pytorch_lightning, risbeam\n"
        "class Swap(pytorch_lightning.Callback):\n"
        "    def on_train_start(self, trainer, module):\n"
        "        module.network.quantizer = risbeam.Quantizer(1)\n"
    )
    with pytest.raises(package.RisbeamError, match="register_quantizer"):
        run("train", *TINY, MINE[0], "+callbacks.swap._target_=mine.Swap")
