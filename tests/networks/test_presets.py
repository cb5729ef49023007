import itertools
import math

import pytest
import torch

from risbeam import register_objective, results
from risbeam.errors import InputError
from risbeam.networks.checkpoint import load_checkpoint
from risbeam.networks.closed_form import ClosedForms
from risbeam.networks.dqnn import PLUS, DqnnSettings
from risbeam.networks.protocol import TrainingStep
from risbeam.physics.channels import Channels
from risbeam.physics.evaluation import evaluate
from risbeam.physics.link import Link
from risbeam.physics.precoders import wmmse
from risbeam.physics.rates import user_rates
from risbeam.physics.scenarios.drawing import draw_channels
from risbeam.physics.scenarios.paper import Scenario
from risbeam.physics.scoring import score
from tests.running import TINY

TABLE = {"name": "table", "gain_db": (-1, -3, -2), "phase_deg": (0, 100, 230)}
LINKS = [
    Link(bits=1),
    Link(bits=None, weights=(0.0, 1.0)),
    Link(bits=3, eta=0.3),
    Link(surface=TABLE),
    Link(bits=None, surface="varactor"),
    Link(surface={"name": "varactor", "group": (1, 2)}, eta=0.1),
    Link(objective="max_min"),
    Link(objective={"name": "min_rates", "min_rates": (0.5, 0.5)}),
]
COMBINATIONS = [
    dict(pair for pair in pairs if pair)
    for pairs in itertools.product(*[(None, pair) for pair in PLUS.items()])
]


def drawn(samples=8, elements=6, antennas=4, users=2, direct=False, split="test"):
    return draw_channels(Scenario(elements, antennas, users, direct=direct), samples, 0, split)


def built(channels, link, **keys):
    torch.manual_seed(0)
    network = DqnnSettings(**{"c": 4.0} | keys).build(channels.shape, link)
    network.prepare(channels, link)
    return network


def soft_rates(network, channels, link, progress=1.0):
    soft = network.soft_design(channels, link, TrainingStep(progress))
    truths = link.normalise(channels).map(lambda gains: gains[None])
    return soft, evaluate([truths], soft.reflection, soft.W, link)


def check_learns_and_is_feasible(network, channels, link):
    for progress in (0.0, 0.9):
        network.zero_grad()
        soft, outcome = soft_rates(network.train(), channels, link, progress)
        value = soft.surrogate(outcome) if soft.surrogate else link.objective.value(outcome)
        value.mean().backward()
        gradient = torch.cat([w.grad.flatten() for w in network.parameters() if w.grad is not None])
        assert gradient.isfinite().all() and gradient.any()
    assert soft_rates(network.eval(), channels, link)[1].rates.isfinite().all()
    assert score(network.solve(channels, link, 0), channels, link, draws=2).wsr.min() > 0


@pytest.mark.parametrize("index", range(len(COMBINATIONS)))
def test_each_combination_runs_or_is_refused_by_name(index):
    keys, link = COMBINATIONS[index], LINKS[(index + index // 8) % len(LINKS)]
    if "backbone" in keys and not {"features", "precoder"} <= keys.keys():
        with pytest.raises(InputError, match=r"model\.(features|precoder) must be .*equivariant"):
            DqnnSettings(**keys)
    else:
        channels = drawn(direct=index % 3 == 0)
        check_learns_and_is_feasible(built(channels, link, **keys), channels, link)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("quantizer", ["staircase", "circular"])
def test_the_preset_serves_every_link(link, quantizer):
    channels = drawn(direct=True).as_cascade() if quantizer == "circular" else drawn()
    network = built(channels, link, **PLUS | {"quantizer": quantizer})
    check_learns_and_is_feasible(network, channels, link)


@pytest.mark.parametrize(("antennas", "users"), [(1, 1), (1, 3), (2, 5), (8, 3)])
def test_the_preset_serves_any_numbers_of_antennas_and_users(antennas, users):
    channels = drawn(antennas=antennas, users=users, direct=True)
    check_learns_and_is_feasible(built(channels, Link(), **PLUS), channels, Link())


def test_the_preset_follows_a_registered_objective():
    register_objective("second", lambda outcome: outcome.rates[..., 1])
    channels, link = drawn(), Link(objective="second")
    network = built(channels, link, **PLUS)
    check_learns_and_is_feasible(network, channels, link)
    rates = soft_rates(network, channels, link)[1].rates
    assert (rates[:, 1] > 100 * rates[:, 0]).all()


def test_the_order_of_elements_and_users_makes_no_difference():
    channels, link = drawn(40, elements=30), Link()
    network, order = built(channels, link, **PLUS).eval(), torch.randperm(30)

    def wsr(given):
        return score(network.solve(given, link, 0), given, link).wsr

    shuffled = Channels(channels.G[:, order], channels.Hr[..., order])
    assert torch.isclose(wsr(shuffled), wsr(channels), rtol=1e-4).float().mean() > 0.9
    swapped = Channels(channels.G, channels.Hr.flip(1))
    assert wsr(swapped).mean() == pytest.approx(float(wsr(channels).mean()), rel=0.02)


@pytest.mark.parametrize("link", [Link(bits=1), Link(bits=3), Link(surface=TABLE)])
def test_an_untrained_staircase_rounds_to_the_nearest_phase(link):
    channels = drawn()
    network = built(channels, link, **PLUS | {"quantizer": "staircase", "one_user": False})
    direction = network.backbone(ClosedForms(channels, link).modal).detach()
    nearest = link.response.state(link.response.control_nearest(direction))[1]
    assert torch.allclose(network.solve(channels, link, 0).phase, nearest)


@pytest.mark.parametrize("users", [2, 3, 4])
def test_the_closed_form_is_as_good_as_wmmse(users):
    channels, link = drawn(50, 50, users=users), Link(power_dbm=25)
    reflection = torch.exp(2j * math.pi * torch.rand(50, 50, generator=torch.manual_seed(0)))
    H = link.normalise(channels).through(reflection).to(torch.complex128)
    found = user_rates(H, ClosedForms(channels, link).precoder(reflection)).mean()
    assert found > 0.99 * user_rates(H, wmmse(H, torch.ones(users))).mean()


@pytest.mark.parametrize("precoder", ["learned", "closed_form"])
def test_powers_are_even_in_the_warmup_only(precoder):
    channels, link = drawn(), Link()
    network = built(channels, link, precoder=precoder, warmup=0.5)
    early, late = (soft_rates(network, channels, link, done)[0].W for done in (0.49, 0.5))
    assert (early.abs().square().sum(1) - 0.5).abs().max() < 1e-5
    assert (late.abs().square().sum(1) - 0.5).abs().max() > 0.1


def test_one_user_never_loses_and_reaches_the_optimum_of_one_antenna():
    channels, link = drawn(antennas=1), Link(bits=None)
    plain, both = (
        score(built(channels, link, one_user=on).eval().solve(channels, link, 0), channels, link)
        for on in (False, True)
    )
    aligned = link.gain * channels.as_cascade().cascade.abs().sum((1, 3)).amax(-1).double()
    assert torch.allclose(both.wsr, torch.log2(1 + aligned**2) / 2, rtol=1e-4)
    assert (both.wsr > plain.wsr).all()


@pytest.mark.slow
def test_a_preset_has_its_own_name_and_serves_another_size(result_of):
    trained = result_of("train", *TINY, "model=idqnn_plus")
    assert trained["name"].startswith("idqnn_plus N=4 ")
    assert load_checkpoint(trained["checkpoint"]).settings.is_plus
    words = f"checkpoint={trained['checkpoint']}", "data.test_samples=20", "system.bits=1"
    larger = result_of("evaluate", *words, "system.elements=30")
    assert larger["metrics"]["test/wsr"] > trained["metrics"]["test/wsr"] + 1


def test_a_variant_is_named_for_its_choices():
    settings = DqnnSettings(precoder="closed_form", warmup=0.5, one_user=True)
    assert settings.label("dqnn") + settings.name_suffix == "dqnn/closed_form+warmup=0.5+one_user"
    undone = DqnnSettings(**PLUS | {"quantizer": "staircase", "one_user": False})
    assert undone.label("dqnn") + undone.name_suffix == "dqnn_plus/staircase+no_one_user"


def test_results_tell_a_preset_from_the_papers_network(run, store):
    run("train", *TINY, "model=dqnn,dqnn_plus", "budget.max_epochs=0")
    assert sorted(results(store)["model"]) == ["dqnn", "dqnn_plus"]


def test_a_circular_quantizer_reports_the_control_of_the_state_that_it_is_near():
    link = Link(surface={"name": "table", "gain_db": (0, 0), "phase_deg": (90, 270)})
    channels = drawn()
    network = built(channels, link, **PLUS | {"one_user": False}).eval()
    control = soft_rates(network, channels, link)[0].control
    assert torch.equal(link.response.state(control)[2], network.solve(channels, link, 0).level)


@pytest.mark.slow
def test_algorithm_2_replaces_the_lambda_of_a_preset(result_of):
    first, second = result_of("calibrate", *TINY, "model=idqnn_plus")["trials"]
    expected = 0.1 * first["metrics"]["val/wsr_soft"] / first["metrics"]["val/f_cons"]
    assert second["metrics"]["lambda"] == pytest.approx(expected)


@pytest.mark.parametrize("model", ["dqnn", "dqnn_plus", "unfolded"])
def test_no_epochs_give_the_untrained_network(result_of, model):
    result = result_of("train", *TINY, f"model={model}", "budget.max_epochs=0")
    network, metrics = load_checkpoint(result["checkpoint"]).network, result["metrics"]
    assert metrics["weights"] == sum(weights.numel() for weights in network.parameters())
    assert metrics["val/wsr_hard"] == pytest.approx(metrics["test/wsr"], rel=0.5)
    stepped = result_of("train", *TINY, f"model={model}", "budget.learning_rate=1e-20")
    for ours, theirs in zip(
        network.parameters(),
        load_checkpoint(stepped["checkpoint"]).network.parameters(),
        strict=True,
    ):
        assert torch.allclose(ours, theirs)
