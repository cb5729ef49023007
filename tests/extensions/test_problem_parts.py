"""A user's objective, surface and CSI model, through the commands that users run."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
import torch

import risbeam as package
from risbeam import Design, InputError, RisbeamError
from risbeam.networks.protocol import TrainingStep
from risbeam.networks.user_network import UserSettings
from risbeam.physics.evaluation import evaluate
from risbeam.physics.objectives import Objective
from risbeam.physics.scenarios.drawing import draw_channels
from risbeam.physics.scenarios.paper import Scenario
from risbeam.physics.scoring import Scored, score
from risbeam.solvers.parts.precoding import design_with_best_precoder
from risbeam.solvers.registry import make_solver
from tests.running import FILE_DATA, SMALL_DATA, TINY

PARTS = """
import torch
import risbeam

risbeam.register_objective("log_rate", lambda outcome: (outcome.rates + {floor}).log().mean(-1))


def lossy(phase, amplitude=0.5):
    return amplitude * torch.exp(1j * phase)


def noisy(channels, link, generator, level=0.3):
    def add_error(gains):
        error = torch.randn(gains.shape, generator=generator, dtype=gains.dtype)
        return gains + level * gains.abs().mean() * error

    return channels.map(add_error)


risbeam.register_surface("lossy", lossy)
risbeam.register_csi("noisy", noisy)
"""
PLUGIN = "plugins=[parts.py]"
ALL_PARTS = (PLUGIN, "objective=log_rate", "surface=lossy", "csi=noisy")
CHANNELS = draw_channels(Scenario(elements=6), 4, 0, "test")


@pytest.fixture(autouse=True)
def plugin(tmp_path):
    (tmp_path / "parts.py").write_text(PARTS.format(floor=1e-9))


def metric(results, name="wsr"):
    return [result["metrics"][f"test/{name}"] for result in results]


@pytest.mark.slow
def test_the_objective_is_logged_and_an_edit_to_it_is_new_work(run, tmp_path):
    words = (*FILE_DATA, PLUGIN, "objective=log_rate", "method=random")
    (before,) = metric(run("evaluate", *words), "objective")
    run("channels", *FILE_DATA, "out=channels.npz")
    run("solve", *words[-3:], "channels=channels.npz", "out=solved.npz")
    assert before == pytest.approx(np.log(np.load("solved.npz")["rates"]).mean(), abs=1e-5)
    (tmp_path / "parts.py").write_text(PARTS.format(floor=1000))
    assert metric(run("evaluate", *words), "objective") == pytest.approx([math.log(1000)], abs=0.01)


@pytest.mark.parametrize("model", [["model=dqnn"], ["model=idqnn", "model.lambda=0.01"]])
@pytest.mark.slow
def test_training_learns_the_objective(run, model):
    words = ("system.elements=8", "data.test_samples=200", "budget=smoke", "budget.max_epochs=8")
    fair, greedy = run("train", *words, *model, PLUGIN, "objective=log_rate,wsr")
    assert fair["metrics"]["test/min_rate"] > 2 * greedy["metrics"]["test/min_rate"]
    assert fair["metrics"]["test/wsr"] < greedy["metrics"]["test/wsr"]


@pytest.mark.parametrize("choice", ["evaluate method=search", "train model=unfolded"])
def test_planning_refuses_an_objective_that_a_method_would_ignore(run, choice, store):
    command, method = choice.split()
    with pytest.raises(InputError, match=f"{method} .*objective=log_rate"):
        run(command, *SMALL_DATA, PLUGIN, "objective=wsr,log_rate", method)
    assert not list(store.glob("artifacts/*"))


@pytest.mark.parametrize("bits", ["2", "null"])
@pytest.mark.parametrize("method", ["search", "bcd", "gradient"])
@pytest.mark.slow
def test_a_surface_that_halves_the_amplitude_costs_six_decibels(run, method, bits):
    words = (*SMALL_DATA, f"method={method}", f"system.bits={bits}", "data.test_samples=10")
    lossy = run("evaluate", *words, PLUGIN, "surface=lossy", "system.power_dbm=20")
    weaker = run("evaluate", *words, f"system.power_dbm={20 + 20 * math.log10(0.5)}")
    assert metric(lossy) == pytest.approx(metric(weaker), rel=2e-3)


@pytest.mark.slow
def test_a_csi_model_hides_the_truth_from_the_method_but_not_from_the_scorer(risbeam, run, store):
    words = (*SMALL_DATA, PLUGIN, "method=search")
    exact, rough, useless = metric(run("evaluate", *words, "csi=noisy", "csi.level=0,0.5,100"))
    assert exact == pytest.approx(metric(run("evaluate", *words))[0])
    assert exact > rough > useless
    assert risbeam("evaluate", *words, "csi=noisy", "csi.level=0", f"store={store}").err == ""


@pytest.mark.parametrize("model", ["dqnn", "idqnn"])
@pytest.mark.slow
def test_all_parts_together_are_trained_checkpointed_and_reported(run, model, tmp_path):
    words = (*TINY, *ALL_PARTS, f"model={model}", "study.max_trials=2")
    trained = run("train", *words, "surface.amplitude=0.5,0.9")
    again = run("evaluate", *SMALL_DATA, PLUGIN, f"checkpoint={trained[1]['checkpoint']}")
    assert metric(again, "objective") == pytest.approx(metric(trained, "objective")[1:])
    run("report")
    table = (tmp_path / "report" / "results.csv").read_text()
    assert all(name in table for name in ("log_rate", "lossy", "noisy"))


@pytest.mark.slow
def test_workers_get_the_parts(run):
    words = (*SMALL_DATA, *ALL_PARTS, "method=gradient", "method.steps=10", "seed=0,1")
    apart = run("evaluate", *words, "launcher=parallel")
    assert metric(apart) == pytest.approx(metric(run("evaluate", *words, "fresh=again")))


@pytest.mark.slow
def test_a_network_may_leave_the_precoder_to_risbeam(run):
    class PhasesOnly(torch.nn.Module):
        def __init__(self, shape, link):
            super().__init__()
            self.phase = torch.nn.Parameter(torch.zeros(shape.elements))

        def forward(self, channels, link):
            return Design(self.phase.expand(len(channels), -1))

    class Fixed:
        def solve(self, channels, link, seed):
            return Design(torch.zeros(len(channels), channels.elements))

    package.register_model("phases", PhasesOnly)
    package.register_solver("fixed", Fixed)
    # Too short a training to reach the next state.
    trained = run("train", *TINY, "model=phases")
    assert metric(trained) == pytest.approx(metric(run("evaluate", *SMALL_DATA, "method=fixed")))
    weights = torch.load(trained[0]["checkpoint"])["state_dict"].values()
    assert any(values.abs().max() > 0 for values in weights)


@pytest.mark.parametrize(
    ("part", "code", "message"),
    [
        ("objective", lambda outcome: outcome.rates.mean(), "one real number for each design"),
        ("objective", lambda outcome: (-outcome.rates).log().sum(-1), "NaN"),
        ("objective", lambda outcome: outcome.rates.detach().sum(-1), "no gradient"),
        ("objective", lambda outcome: outcome.sinr, "AttributeError"),
        ("surface", lambda phase: phase.cos(), "complex coefficient"),
        ("surface", lambda phase: 2 * torch.exp(1j * phase), "at most 1"),
        ("csi", lambda channels, link, generator: channels.G, "must return risbeam.Channels"),
        ("csi", lambda channels, link, generator: channels[:1], "shapes"),
    ],
)
def test_a_faulty_part_is_named(part, code, message):
    getattr(package, f"register_{part}")("mine", code)
    with pytest.raises(RisbeamError, match=f"'mine' .*{message}"):
        package.solve(CHANNELS, "gradient", steps=2, **{part: "mine"})


@pytest.mark.parametrize(("csi", "key"), [("imperfect", "eta"), ({"level": 3}, "level")])
def test_solve_never_falls_back_to_perfect_csi(csi, key):
    with pytest.raises(InputError, match=key):
        package.solve(CHANNELS, "random", csi=csi)


def test_solve_takes_the_error_among_the_keys_of_csi():
    inside, beside, perfect = (
        package.solve(CHANNELS, "random", **how).wsr
        for how in ({"csi": {"eta": 0.5}}, {"eta": 0.5}, {})
    )
    assert np.array_equal(inside, beside) and not np.array_equal(inside, perfect)


def test_without_a_surface_the_outcome_has_no_reflection():
    channels, link = draw_channels(Scenario(elements=6, direct=True), 2, 0, "test"), package.Link()
    design = make_solver("no_ris").solve(channels, link, 0)
    assert not Scored(design, channels, link, 0, 1).outcome.reflection.any()


@pytest.mark.slow
def test_a_surface_that_turns_the_phase_can_have_a_teacher(run):
    package.register_surface("late", lambda phase: torch.exp(0.9j * phase))
    words = ("surface=late", "imitation.method=two_beams", "imitation.epochs=1")
    assert metric(run("train", *TINY, *words))[0] > 0


@pytest.mark.slow
def test_without_a_precoder_the_gradient_is_that_of_the_best_lowest_rate():
    class PhasesOnly(torch.nn.Module):
        def __init__(self, shape, link):
            super().__init__()
            self.phase = torch.nn.Parameter(torch.arange(6.0))

        def forward(self, channels, link):
            return Design(self.phase.expand(len(channels), -1))

    package.register_model("phases", PhasesOnly)
    link = package.Link(bits=None, power_dbm=30, objective="max_min")
    network = UserSettings("phases", {}).build(CHANNELS.shape, link)
    soft = network.soft_design(CHANNELS, link, TrainingStep())
    truths = [link.csi.truths(link.normalise(CHANNELS), 1, None)]
    soft.surrogate(evaluate(truths, soft.reflection, soft.W, link)).sum().backward()

    def lowest_rates(phase):
        design = design_with_best_precoder(phase.expand(4, -1), CHANNELS, link, 0)
        return float(score(design, CHANNELS, link).rates.amin(-1).sum())

    phase, steps = torch.arange(6.0).double(), 1e-3 * torch.eye(6)
    slopes = [(lowest_rates(phase + step) - lowest_rates(phase - step)) / 2e-3 for step in steps]
    assert network.inner.phase.grad.tolist() == pytest.approx(slopes, abs=0.02)


@dataclass(frozen=True, kw_only=True)
class GeometricMean(Objective):
    def worth(self, outcome):
        return outcome.rates.log().mean(-1).exp()


@pytest.mark.parametrize("model", ["dqnn", "dqnn_plus"])
@pytest.mark.slow
def test_an_objective_may_be_a_class(run, model):
    package.register_objective("geometric_mean", GeometricMean)
    (result,) = run("train", f"model={model}", "objective=geometric_mean", *TINY)
    assert 0 < result["metrics"]["test/objective"] <= result["metrics"]["test/wsr"]
