import math

import pytest
import torch

from risbeam.physics.precoders import (
    downlink_precoder,
    normalise_power,
    uplink_powers,
    wmmse,
    wmmse_step,
)
from risbeam.physics.rates import sinr, user_rates


def gaussian(*shape, seed=0):
    generator = torch.Generator().manual_seed(seed)
    return torch.randn(*shape, dtype=torch.complex128, generator=generator)


def equal(users):
    return torch.full((users,), 1 / users, dtype=torch.float64)


def test_normalise_power_gives_unit_power_and_leaves_zero():
    W = normalise_power(torch.stack([3 * gaussian(4, 2), 0 * gaussian(4, 2)]))
    assert W.abs().square().sum((1, 2)).tolist() == pytest.approx([1, 0])


def test_a_wmmse_step_never_lowers_the_rate():
    H, W, weights = 3 * gaussian(50, 3, 4), normalise_power(gaussian(50, 4, 3, seed=1)), equal(3)
    for _ in range(10):
        before, W = user_rates(H, W) @ weights, wmmse_step(H, W, weights)
        assert (user_rates(H, W) @ weights >= before - 1e-12).all()


def test_one_user_gets_the_matched_filter():
    H = gaussian(10, 1, 4)
    capacity = torch.log2(1 + H.abs().square().sum((1, 2)))
    torch.testing.assert_close(user_rates(H, wmmse(H, equal(1))) @ equal(1), capacity)


def test_orthogonal_users_get_weighted_water_filling():
    # Powers q_k level - 1 / gain_k, with the level at 2.25 / 1.5 over the two strong users.
    H = torch.diag(torch.tensor([2, 1, 0.1], dtype=torch.complex128))
    W = wmmse(H, torch.tensor([0.5, 1, 1], dtype=torch.float64))
    assert W.abs().square().sum(0).tolist() == pytest.approx([0.5, 0.5, 0], abs=1e-4)


def test_the_downlink_gets_the_uplinks_sinrs():
    H, powers = 2 * gaussian(3, 4), torch.tensor([0.5, 0.3, 0.2], dtype=torch.float64)
    expected = []
    for k in range(3):
        others = sum(powers[j] * torch.outer(H[j].conj(), H[j]) for j in range(3) if j != k)
        expected.append(powers[k] * (H[k] @ (torch.eye(4) + others).inverse() @ H[k].conj()).real)
    torch.testing.assert_close(sinr(H, downlink_precoder(H, powers)), torch.stack(expected))


def test_heavy_leakage_leaves_one_user():
    H = 30 * gaussian(10, 2, 4)
    assert (uplink_powers(H, equal(2)).amin(-1) > 0.3).all()
    assert (uplink_powers(H, equal(2), torch.full((10, 2, 4), 1e4).double()).amin(-1) < 1e-6).all()


@pytest.mark.parametrize(("users", "antennas"), [(2, 4), (4, 4), (4, 2), (6, 3)])
def test_wmmse_matches_long_runs_from_many_random_starts(users, antennas):
    H, weights = 3 * gaussian(20, users, antennas), torch.linspace(1, 2, users).double()
    W = normalise_power(gaussian(12, 20, antennas, users, seed=1))
    for _ in range(150):
        W = wmmse_step(H.expand(12, -1, -1, -1), W, weights)
    best = (user_rates(H, W) @ weights).amax(0).mean()
    assert (user_rates(H, wmmse(H, weights)) @ weights).mean() > 0.995 * best


@pytest.mark.parametrize("scale", [0, 1e-15, 1e15])
@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
def test_wmmse_is_feasible_at_any_snr(scale, dtype):
    W = wmmse((scale * gaussian(2, 5, 3, 2)).to(dtype), equal(3))
    assert (W.dtype, W.shape) == (dtype, (2, 5, 2, 3))
    assert math.isclose(W.abs().square().sum((-2, -1)).max(), scale > 0, rel_tol=1e-5)
