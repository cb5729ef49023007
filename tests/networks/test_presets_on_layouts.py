"""The presets on subcarriers, draws, users with several antennas, and observers."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest
import torch

import risbeam
from risbeam.errors import InputError
from risbeam.networks.dqnn import PLUS, DqnnSettings
from risbeam.networks.parts.landscape import Landscape
from risbeam.networks.protocol import TrainingStep
from risbeam.physics.design import reflection_at
from risbeam.physics.evaluation import evaluate
from risbeam.physics.scoring import score
from tests.physics.test_frequency_response import table
from tests.running import TINY

FEW = {"rounds": 2, "heads": 3}
SITE = (*TINY, "system=geometric", "system.elements=6", "+model.backbone_options.rounds=2")
WIDE = (*SITE, "model=idqnn_plus", "system.subcarriers=3")


def rayleigh(L, S, N, M, rows, seed=0):
    generator, batch = torch.Generator().manual_seed(seed), (L, S) if S else (L,)
    G, Hr, Hd = (
        torch.randn(*batch, *shape, generator=generator, dtype=torch.cfloat)
        for shape in ((N, M), (rows, N), (rows, M))
    )
    return risbeam.Channels(G, Hr / math.sqrt(N), Hd / 2)


def link_for(channels, **keys):
    return risbeam.Link(**{"power_dbm": 0, "noise_dbm": 0, "subcarriers": channels.shared} | keys)


def built(channels, link, **keys):
    torch.manual_seed(0)
    return DqnnSettings(**PLUS | {"c": 4.0} | keys).build(channels.shape, link)


def outcome_of(channels, link, reflection, W):
    return evaluate([link.normalise(channels).map(lambda gains: gains[None])], reflection, W, link)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(16))
def test_random_problems_give_a_gradient_and_a_feasible_design(seed):
    pick = random.Random(seed).choice
    users, antennas, observers = pick([1, 2, 3]), pick([1, 2]), pick([0, 1, 2])
    shared = pick([1, 3, None if antennas + observers > 1 else 2])
    channels = rayleigh(3, shared, 4, pick([1, 3]), users * antennas + observers, seed)
    channels = pick([channels, channels.as_cascade()])
    has_draws = shared and pick([False, False, True])
    surfaces = [{"name": "ideal"}, {"name": "varactor"}, table()]
    link = link_for(
        channels,
        bits=pick([1, 2, 3, None]),
        power_dbm=pick([-20, 10, 10, 60]),
        csi={"name": "statistical" if has_draws else None, "eta": pick([0, 0.3])},
        subcarriers=None if has_draws else shared,
        surface=pick(surfaces) | {"group": pick([[1, 1], [1, 2]])},
        objective=pick(["secrecy", "sensing", "wsr"] if observers else ["wsr", "max_min"]),
        user_antennas=antennas,
        observers=observers,
    )
    quantizer = pick(["circular", "staircase", "gumbel"])
    network = built(channels, link, quantizer=quantizer, backbone_options=FEW)
    soft = network.soft_design(channels, link, TrainingStep())
    soft.surrogate(outcome_of(channels, link, soft.reflection, soft.W)).sum().backward()
    gradient = torch.cat([w.grad.flatten() for w in network.backbone.parameters()])
    assert gradient.isfinite().all() and gradient.any()
    found = score(network.eval().solve(channels, link, 0), channels, link, draws=2)
    assert found.rates.shape == (3, users) and found.rates.isfinite().all()


@pytest.mark.parametrize("power_dbm", [-200, 200])
def test_any_power_gives_finite_outputs(power_dbm):
    channels = rayleigh(2, 2, 4, 2, 2)
    link = link_for(channels, power_dbm=power_dbm)
    soft = built(channels, link, backbone_options=FEW).soft_design(channels, link, TrainingStep())
    assert soft.reflection.isfinite().all() and soft.W.isfinite().all()


def test_on_the_states_of_a_band_it_climbs_what_the_scorer_gives():
    channels = rayleigh(2, 4, 6, 2, 5)
    link = link_for(channels, surface=table(group=[1, 2]), user_antennas=2, observers=1)
    landscape = Landscape(channels, link := replace(link, objective="secrecy"))
    control = link.response.controls()[torch.tensor([[0, 1, 2], [3, 3, 1]])]
    _, V, aim = landscape.starts(1, False)
    own = landscape.outcome(link.response.reflection(control).cfloat()[None], V, aim - 1)
    true = outcome_of(channels.to(torch.cdouble), link, reflection_at(control, link, 6), own.W[0])
    for name in ("rates", "observer_rates"):
        torch.testing.assert_close(getattr(own, name)[0], getattr(true, name), rtol=1e-4, atol=0)
    torch.testing.assert_close(true.power_mw, torch.ones(2).double())


def test_on_a_flat_band_with_one_antenna_it_lines_up_all_paths():
    flat = rayleigh(4, 1, 16, 1, 1)
    channels = flat.map(lambda gains: gains.expand(-1, 5, -1, -1))
    link = link_for(channels, bits=None)
    found = score(built(channels, link).eval().solve(channels, link, 0), channels, link)
    gain = (flat.G[:, 0, :, 0] * flat.Hr[:, 0, 0]).abs().sum(1) + flat.Hd.abs().flatten()
    np.testing.assert_allclose(found.wsr, (1 + gain**2 / 5).log2(), rtol=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shared", "rows", "keys"),
    [(4, 2, {}), (None, 4, {"user_antennas": 2}), (None, 3, {"observers": 1})],
)
def test_untrained_it_comes_near_the_default_method(shared, rows, keys):
    channels = rayleigh(6, shared, 16, 3, rows)
    link = link_for(channels, **keys)
    found = score(built(channels, link).eval().solve(channels, link, 0), channels, link)
    best = risbeam.solve(channels, power_dbm=0, noise_dbm=0, **keys)
    assert found.wsr.mean() > 0.95 * best.wsr.mean()


@pytest.mark.slow
def test_the_phases_meet_a_sensing_snr_that_one_antenna_cannot_mend():
    channels = rayleigh(8, None, 32, 1, 2)
    most = (channels.G[..., 0] * channels.Hr[:, 1]).abs().sum(1).square().min()
    link = link_for(channels, observers=1)
    free = score(built(channels, link).eval().solve(channels, link, 0), channels, link)
    link = replace(link, objective={"name": "sensing", "min_snr_db": 10 * math.log10(most / 2)})
    found = score(built(channels, link).eval().solve(channels, link, 0), channels, link)
    assert found.feasible.all() and found.wsr.mean() > 0.6 * free.wsr.mean()
    assert not score(risbeam.Design(free.phase, free.W), channels, link).feasible.any()


def test_training_keeps_one_round_of_the_subcarriers_in_memory():
    def saved(shared, rounds):
        channels, sizes = rayleigh(2, shared, 4, 2, 2), []
        link = link_for(channels)
        network = built(channels, link, backbone_options={"rounds": rounds})
        soft, seen = network.soft_design(channels, link, TrainingStep()), set()
        nodes = [soft.W.grad_fn]
        for node in nodes:
            kept = (getattr(node, name) for name in dir(node) if name.startswith("_saved_"))
            sizes += [each.numel() for each in kept if torch.is_tensor(each)]
            new = {each for each, _ in node.next_functions if each} - seen
            seen |= new
            nodes += new
        return sum(sizes)

    assert saved(8, 2) - saved(2, 2) == saved(8, 1) - saved(2, 1) > 0


@pytest.mark.slow
def test_a_checkpoint_serves_other_sizes_and_refuses_what_it_cannot_take(result_of, run, tmp_path):
    trained = result_of("train", *WIDE)
    checkpoint = f"checkpoint={trained['checkpoint']}"
    sizes = "system.subcarriers=5", "system.users=3", "system.elements=20", "system.antennas=2"
    result_of("evaluate", checkpoint, *sizes)
    run("channels", "system=geometric", "data.test_samples=4", *sizes, f"out={tmp_path}/wide.npz")
    run("solve", f"channels={tmp_path}/wide.npz", checkpoint, f"out={tmp_path}/solved.npz")
    assert np.load(tmp_path / "solved.npz")["W"].shape == (4, 5, 2, 3)
    model = risbeam.load_model(trained["checkpoint"])
    assert risbeam.solve(tmp_path / "wide.npz", model).W.shape == (4, 5, 2, 3)
    with pytest.raises(InputError, match="objective=energy_efficiency"):
        risbeam.solve(tmp_path / "wide.npz", model, objective="energy_efficiency")
    with pytest.raises(InputError, match="subcarriers=3 cannot be exported"):
        run("export", checkpoint, f"out={tmp_path}/model.pt2")


@pytest.mark.slow
def test_a_narrowband_checkpoint_is_refused_on_subcarriers(result_of, run):
    path = result_of("train", *SITE, "model=idqnn_plus", "budget.max_epochs=0")["checkpoint"]
    for words in (("evaluate", f"checkpoint={path}"), ("train", f"init={path}")):
        with pytest.raises(InputError, match=r"checkpoint is for .*system.subcarriers=3"):
            run(*words, "system.subcarriers=3")


@pytest.mark.parametrize(
    ("word", "named"),
    [
        ("model=idqnn", "system.subcarriers=3"),
        ("model=unfolded", "system.subcarriers=3"),
        ("objective=energy_efficiency", "objective=energy_efficiency"),
        ("imitation.method=search", "imitation.method"),
    ],
)
def test_what_does_not_combine_is_refused_by_name(run, word, named):
    keys = "system=geometric", "system.subcarriers=3", "model=idqnn_plus", "budget.max_epochs=4"
    with pytest.raises(InputError, match=named):
        run("train", *keys, word)


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        ("search-c", "model=dqnn_plus", "study.max_trials=2"),
        ("calibrate", "system.user_antennas=2"),
        ("tune", "study.max_trials=2", "budget.learning_rate=interval(0.001,0.01)"),
        ("train", "train_at.elements=4", "train_at.users=1", "train_at.power_dbm=10"),
        ("train", "system.subcarriers=null", "csi=statistical", "csi.draws=3", "data.test_draws=2"),
        ("train", "system.observers=1", "objective=sensing", "sensing.min_snr_db=-30"),
    ],
)
def test_the_commands_that_train(run, store, words):
    run(words[0], *WIDE, "budget.max_epochs=1", *words[1:])
    assert risbeam.results(store)["test/wsr"].min() > 0


@pytest.mark.slow
def test_the_quick_budget_is_smaller_unless_its_keys_are_typed(run, store):
    small = "data.validation_samples=4", "data.test_samples=4", "budget.max_epochs=0"
    run("train", "-m", "model=dqnn_plus", "system=geometric", "system.elements=4",
        "system.subcarriers=null,2", "budget.batch_size=7", *small)  # fmt: skip
    found = risbeam.results(store)
    assert sorted(found["budget.train_samples"]) == [1024, 12288]
    assert set(found["budget.batch_size"]) == {7}
