import dataclasses
import itertools
import math
from pathlib import Path

import pytest
import torch
import yaml

from risbeam.errors import InputError
from risbeam.networks.parts.elements import EvenGrid
from risbeam.networks.parts.modes import in_eigenmodes
from risbeam.networks.parts.uplink import (
    rate_slope,
    uplink_gain,
    wanted_share,
    weighted_rate,
    wmmse_precoder,
)
from risbeam.networks.protocol import TrainingStep
from risbeam.networks.unfolded import Unfolded, UnfoldedSettings
from risbeam.physics.channels import Channels
from risbeam.physics.evaluation import evaluate
from risbeam.physics.link import Link
from risbeam.physics.rates import user_rates
from risbeam.physics.scenarios.drawing import draw_channels
from risbeam.physics.scenarios.paper import Scenario
from risbeam.physics.scoring import score
from tests.physics.phases import effective_channel
from tests.running import TINY

ALL_BITS = [1, 2, 3, 4, None]
SHAPES = [(1, 3), (2, 4), (2, 1), (3, 2), (4, 4)]


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


def gaussian(*shape, seed=0):
    return torch.randn(*shape, generator=seeded(seed), dtype=torch.complex128)


def drawn(samples=16, **scenario):
    return draw_channels(Scenario(**scenario), samples, 0, "test")


def network(antennas=4, users=2, direct=False, seed=0, **settings):
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        return Unfolded(antennas, users, direct, UnfoldedSettings(**settings)).eval()


def solved(model, channels, link):
    return score(model.solve(channels, link, 0), channels, link)


def uplink_rates_by_definition(H, gain):
    """ln(1 + gain_k h_k (I + sum_{n != k} gain_n h_n^H h_n)^-1 h_k^H) for one H (K, M)."""
    rates = []
    for k, row in enumerate(H):
        others = gain * (1 - torch.eye(len(H))[k])
        covariance = torch.eye(H.shape[1]) + H.mH @ (others[:, None] * H)
        rates.append((gain[k] * (row @ torch.linalg.solve(covariance, row.conj())).real).log1p())
    return torch.stack(rates)


def positive_shares(users, seed):
    values = 0.2 + torch.rand(users, generator=seeded(seed), dtype=torch.float64)
    return values / values.sum()


@pytest.mark.parametrize(("users", "antennas"), SHAPES)
def test_slope_matches_autograd_of_the_definition(users, antennas):
    H = (3 * gaussian(users, antennas)).requires_grad_()
    gain, weights = positive_shares(users, 1).requires_grad_(), positive_shares(users, 2)
    rate = weights @ uplink_rates_by_definition(H, gain)
    by_H, by_gain = torch.autograd.grad(rate, (H, gain))
    slope = rate_slope(H, gain, weights)
    torch.testing.assert_close(weighted_rate(slope.mse, weights), rate)
    # PyTorch's complex gradient is twice the derivative with respect to the conjugate.
    torch.testing.assert_close(2 * slope.gradient, by_H)
    torch.testing.assert_close(slope.demand, gain * by_gain)
    if users <= antennas:
        mixing = slope.gradient @ torch.linalg.pinv(H)
        torch.testing.assert_close(slope.bend, mixing.diagonal().real)


def test_wanted_shares_follow_the_gradient_through_the_leakage():
    H, weights = 3 * gaussian(3, 4), positive_shares(3, 1)
    share, leakage = positive_shares(3, 2).requires_grad_(), 5 * positive_shares(3, 3)
    gain = uplink_gain(share, leakage)
    (by_share,) = torch.autograd.grad(weights @ uplink_rates_by_definition(H, gain), share)
    wanted = wanted_share(rate_slope(H, gain, weights), share, leakage)
    torch.testing.assert_close(wanted, share * by_share / (share @ by_share))


@pytest.mark.parametrize(("users", "antennas"), SHAPES)
def test_downlink_reaches_the_uplink_rates_at_stationary_shares(users, antennas):
    H, weights = 3 * gaussian(users, antennas), positive_shares(users, 1)
    share = weights
    for _ in range(200):
        share = wanted_share(rate_slope(H, share, weights), share, None)
    W = wmmse_precoder(H[None], share[:, None], weights, None)[0]
    expected = uplink_rates_by_definition(H, share) / math.log(2)
    torch.testing.assert_close(user_rates(H, W), expected, atol=1e-5, rtol=0)


@pytest.mark.parametrize("levels", [2, 4, 8, 16])
def test_hard_reflection_is_the_closest_point_of_the_grid(levels):
    pull, elements = gaussian(200).to(torch.complex64), EvenGrid(levels)
    grid = 2 * math.pi * torch.arange(levels, dtype=torch.float64) / levels
    distance = (elements.reflection(pull)[:, None] - torch.exp(1j * grid)).abs()
    phase = elements.control(elements.hard(pull))
    torch.testing.assert_close(phase, grid[distance.argmin(1)])


@pytest.mark.parametrize("bits", ALL_BITS)
def test_the_posed_problem_has_the_true_channel_up_to_symmetries(bits):
    link = Link(bits, power_dbm=-10)
    normalised = link.normalise(drawn(4, elements=12, users=3, direct=True))
    elements = EvenGrid(link.levels)
    reflection = elements.hard(gaussian(4, 1, 12).to(torch.complex64))
    posed = in_eigenmodes(normalised, link).channel(reflection)[:, :, 0].permute(2, 0, 1)
    true = effective_channel(normalised, elements.control(reflection[:, 0]).float())
    torch.testing.assert_close((posed @ posed.mH).abs(), (true @ true.mH).abs(), rtol=1e-3, atol=0)


@pytest.mark.parametrize("bits", [2, None])
def test_reordering_the_elements_reorders_the_phases(bits):
    channels, link, model = drawn(), Link(bits), network()
    order = torch.randperm(50, generator=seeded())
    plain = solved(model, channels, link)
    shuffled = solved(model, Channels(channels.G[:, order], channels.Hr[..., order]), link)
    torch.testing.assert_close(shuffled.wsr, plain.wsr, atol=1e-3, rtol=0)
    assert torch.sin((shuffled.phase - plain.phase[:, order]) / 2).abs().max() < 1e-2


def test_the_antenna_basis_and_the_users_own_phases_do_not_matter():
    channels, model = drawn(direct=True).to(torch.complex128), network(direct=True)
    basis, turns = torch.linalg.qr(gaussian(4, 4)).Q, gaussian(2, 1).sgn()
    turned = Channels(channels.G @ basis, turns * channels.Hr, turns * channels.Hd @ basis)
    assert torch.equal(*(model.solve(one, Link(), 0).phase for one in (channels, turned)))


def test_only_the_received_snr_matters():
    channels, model = drawn(), network()
    rescaled = Channels(channels.G * 1e-3, channels.Hr * 1e4).to(torch.complex128)
    expected = solved(model, channels, Link(power_dbm=5)).wsr
    actual = solved(model, rescaled, Link(power_dbm=-15)).wsr
    torch.testing.assert_close(actual, expected, atol=1e-3, rtol=0)


def test_a_sample_does_not_depend_on_its_batch_or_the_seed():
    channels, model = drawn(503, elements=6), network()
    whole = model.solve(channels, Link(), 0)
    for part in (slice(0, 1), slice(498, 503)):
        alone = model.solve(channels[part], Link(), 1)
        assert torch.equal(alone.phase, whole.phase[part])
        torch.testing.assert_close(alone.W, whole.W[part], atol=1e-4, rtol=0)


def test_one_user_and_one_antenna_add_every_path_in_phase():
    channels, link = drawn(antennas=1, users=1, direct=True), Link(None)
    normalised = link.normalise(channels)
    amplitude = (normalised.Hr[:, 0] * normalised.G[..., 0]).abs().sum(1) + normalised.Hd[
        :, 0, 0
    ].abs()
    wsr = solved(network(1, 1, True), channels, link).wsr
    torch.testing.assert_close(wsr.float(), torch.log2(1 + amplitude**2), atol=1e-3, rtol=0)


def test_a_user_without_weight_gets_no_power():
    W = network().solve(drawn(), Link(weights=(0.0, 1.0)), 0).W
    assert W[..., 0].abs().max() < 1e-4


def test_both_users_are_served_on_a_large_surface():
    channels, link = drawn(32, elements=100), Link()
    normalised = link.normalise(channels)
    # Neither user alone can pass the gain of all paths adding in phase.
    amplitude = (normalised.Hr.abs() * torch.linalg.vector_norm(normalised.G, dim=-1)[:, None]).sum(
        -1
    )
    one_user_bound = torch.log2(1 + amplitude.amax(1) ** 2) / 2
    solution = solved(network(), channels, link)
    assert solution.wsr.mean() > one_user_bound.mean() + 0.3
    assert solution.rates.mean(0).min() > 4


def awkward_case(seed):
    """A seeded mix of edge sizes, extreme powers, zero weights and degenerate channels."""
    generator = seeded(seed)

    def pick(*options):
        return options[torch.randint(len(options), (), generator=generator)]

    users, antennas, elements = pick(1, 2, 2, 3, 5), pick(1, 2, 4), pick(1, 2, 9)
    G, Hr = gaussian(6, elements, antennas, seed=seed), gaussian(6, users, elements, seed=seed + 1)
    Hd = gaussian(6, users, antennas, seed=seed + 2) * pick(1e-6, 1.0, 1e6)
    G[0], Hr[1], Hr[2, 0], Hr[3], Hd[3] = 0, 0, 0, Hr[3, 0].clone(), Hd[3, 0].clone()
    Hd[:2] *= pick(0, 1)
    channels = Channels(G, Hr, pick(None, Hd)).to(pick(torch.complex64, torch.complex128))
    weights = pick(None, (0.0,) * (users - 1) + (1.0,), tuple(10.0**k for k in range(users)))
    link = Link(pick(*ALL_BITS), pick(-300, -40, 0, 30, 80, 200), 0, weights, pick(0, 0, 0.6, 50))
    model = network(antennas, users, pick(False, True), seed, proposals=pick(1, 3), steps=3)
    return model, channels, link


def soft_results(model, channels, link, draws):
    """The surrogate (L,) and the rates (L, K)."""
    soft = model.soft_design(channels, link, TrainingStep())
    truths = link.csi.truths(link.normalise(channels), draws, seeded())
    outcome = evaluate([truths], soft.reflection, soft.W, link)
    return soft.surrogate(outcome), outcome.rates


@pytest.mark.parametrize("seed", range(60))
def test_designs_are_feasible_and_gradients_finite(seed):
    model, channels, link = awkward_case(seed)
    design = model.solve(channels, link, 0)
    assert score(design, channels, link, draws=1).wsr.isfinite().all()
    power = design.W[4:].abs().square().sum((1, 2))
    assert ((power - 1).abs() < 1e-9).all()
    objective, rates = soft_results(model.train(), channels, link, 2)
    (objective.sum() + rates.sum()).backward()
    assert objective.isfinite().all()
    assert all(weight.grad.isfinite().all() for weight in model.parameters())


@pytest.mark.parametrize(("bits", "direct"), list(itertools.product(ALL_BITS, [False, True])))
def test_validation_rates_are_the_scorers(bits, direct):
    channels, link, model = drawn(direct=direct), Link(bits), network(direct=direct)
    _, rates = soft_results(model, channels, link, 1)
    expected = solved(model, channels, link).rates
    torch.testing.assert_close(rates.double(), expected, atol=1e-3, rtol=0)


def test_validation_rates_average_over_the_estimation_error():
    channels, link, model = drawn(8), Link(power_dbm=15, eta=0.1), network()
    _, rates = soft_results(model, channels, link, 300)
    expected = score(model.solve(channels, link, 0), channels, link, draws=300).rates
    assert abs(rates.mean() - expected.mean()) < 0.03


def test_training_spreads_the_power_by_its_generator_alone():
    channels, model = drawn(200), network()
    first, again, other = (model.augment(channels, seeded(seed)) for seed in (0, 0, 1))
    assert torch.equal(first.Hr, again.Hr) and not torch.equal(first.Hr, other.Hr)
    offset_db = 20 * (first.Hr / channels.Hr).abs().log10()
    assert -10.01 < offset_db.min() < -9 and 9 < offset_db.max() < 10.01


@pytest.mark.slow
def test_training_raises_the_rate_at_another_size_and_the_state_holds_it_all():
    model, training, unseen = network().train(), drawn(64), drawn(100, elements=100)
    before = solved(model, unseen, Link()).wsr
    optimiser, generator = torch.optim.Adam(model.parameters(), 0.02), seeded()
    for _ in range(40):
        optimiser.zero_grad()
        (-soft_results(model, model.augment(training, generator), Link(), 1)[0].mean()).backward()
        optimiser.step()
    after = solved(model, unseen, Link()).wsr
    assert after.mean() > before.mean() + 0.02
    restored = network(seed=1)
    restored.load_state_dict(model.state_dict())
    assert torch.equal(solved(restored, unseen, Link()).wsr, after)


@pytest.mark.parametrize("objective", ["max_min", {"name": "min_rates", "min_rates": [3, 3]}])
def test_under_floors_no_single_channel_decides_the_gradient(objective):
    channels, link, model = drawn(256), Link(objective=objective), network().train()
    gradients = []

    def watch(step, given):
        given[1].aim.register_hook(gradients.append)

    model.soft_steps[3].register_forward_pre_hook(watch)
    soft_results(model, channels, link, 1)[0].mean().backward()
    by_channel = gradients[0].abs().square().sum((0, 1, 2))
    assert by_channel.max() < 0.1 * by_channel.sum()


def test_another_number_of_antennas_is_refused(run):
    (trained,) = run("train", *TINY, "model=unfolded", "budget.max_epochs=0")
    with pytest.raises(InputError, match=r"system\.antennas"):
        run("evaluate", f"checkpoint={trained['checkpoint']}", "system.antennas=3")


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("proposals", 0),
        ("steps", 0),
        ("steps", 2.5),
        ("width", -1),
        ("width", 10**9),
        ("power_spread_db", -1.0),
        ("power_spread_db", math.nan),
    ],
)
def test_bad_settings_name_their_key(key, value):
    with pytest.raises(InputError, match=rf"model\.{key}"):
        UnfoldedSettings(**{key: value})


def test_the_config_file_holds_the_defaults():
    config = yaml.safe_load((Path(__file__).parents[2] / "conf/model/unfolded.yaml").read_text())
    assert config == {"name": "unfolded", **dataclasses.asdict(UnfoldedSettings())}
