"""Transmit precoders W (..., M, K) for H (..., K, M), at unit power and unit noise.

WMMSE moves power between users slowly at high SNR, and never restores a user that it has dropped.
So it starts from the dual uplink, which reaches the same rates and where W reduces to K powers.

That duality is `uplink_sinr`, `control_powers` and `downlink_precoder`. Tests hold the solvers'
kernels to them.

`leakage` (..., K, M), where given, is the variance of the error in each entry of H. It counts as
interference from the other users' beams.
"""

import torch
from torch import Tensor

from risbeam.physics.rates import sinr, squared_magnitude

# Beyond these SNRs, 1 + SNR loses one of its terms even in double precision.
SNR_RANGE = (1e-6, 1e12)
MAX_USERS_FOR_ALL_SUBSETS = 4
SCREENING_STEPS = 6
POWER_STEPS = 30


def normalise_power(W: Tensor, axes: tuple[int, ...] = (-2, -1)) -> Tensor:
    """Scale W to sum |W|^2 = 1. A zero W stays zero."""
    power = squared_magnitude(W).sum(axes, keepdim=True)
    return W * positive(power).rsqrt()


def within_power(W: Tensor, axes: tuple[int, ...] = (-2, -1)) -> Tensor:
    """Scale W down to sum |W|^2 = 1, if it is above."""
    return W * squared_magnitude(W).sum(axes, keepdim=True).clamp_min(1).rsqrt()


def gain_into_range(snr: Tensor) -> Tensor:
    """The amplitude factor that brings `snr` into SNR_RANGE; 1 if it is there or is zero."""
    return torch.where(snr > 0, snr.clamp(*SNR_RANGE) / snr, 1.0).sqrt()


def wmmse_terms(H: Tensor, W: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """The system A W = B whose solution is the next W: A (..., M, M) and B (..., M, K).

    Means of A and B over draws of H give the update for the mean rate.
    """
    received = H @ W
    receiver = received.diagonal(dim1=-2, dim2=-1) / (1 + squared_magnitude(received).sum(-1))
    priority = weights.to(H.real) * (1 + sinr(H, W))
    load = priority * squared_magnitude(receiver)
    ridge = load.sum(-1)[..., None, None].clamp_min(1e-30) * _identity(H.shape[-1], H)
    return H.mH @ (load[..., None] * H) + ridge, H.mH * (priority * receiver)[..., None, :]


def wmmse_step(H: Tensor, W: Tensor, weights: Tensor) -> Tensor:
    """One WMMSE update, which never lowers the WSR."""
    return normalise_power(torch.linalg.solve(*wmmse_terms(H, W, weights)))


def wmmse(H: Tensor, weights: Tensor, iterations: int = 10) -> Tensor:
    """`iterations` WMMSE updates from the best uplink powers found, in double precision."""
    exact = H.to(torch.complex128)
    exact = exact * gain_into_range(squared_magnitude(exact).sum((-2, -1), keepdim=True))
    W = downlink_precoder(exact, uplink_powers(exact, weights))
    for _ in range(iterations):
        W = wmmse_step(exact, W, weights)
    return W.to(H.dtype)


def structured_precoder(H: Tensor, uplink_powers: Tensor, downlink_powers: Tensor) -> Tensor:
    """Unit MMSE beams for `uplink_powers` (..., K), sent with `downlink_powers` (..., K).

    The best W for any objective that grows with the rates has this form (Bjornson, Bengtsson and
    Ottersten, IEEE Signal Process. Mag. 31(4), 2014). It is differentiable in all three.
    """
    H = H * gain_into_range(squared_magnitude(H.detach()).sum((-2, -1), keepdim=True))
    covariance = H.mH @ (uplink_powers[..., None] * H) + _identity(H.shape[-1], H)
    beams = torch.linalg.solve_ex(covariance, H.mH.expand(*covariance.shape[:-1], -1)).result
    return unit_columns(beams) * positive(downlink_powers).sqrt()[..., None, :]


def unit_columns(beams: Tensor) -> Tensor:
    """Each column scaled to a norm of 1. A column of zeros stays zero, with a finite gradient."""
    power = squared_magnitude(beams).sum(-2, keepdim=True)
    return beams * torch.where(power > 0, power, 1.0).rsqrt()


def uplink_sinr(H: Tensor, powers: Tensor, leakage: Tensor | None = None) -> Tensor:
    """p_k h_k (I + sum_{j != k} p_j (h_j^H h_j + diag(leakage_j)))^-1 h_k^H, (..., K).

    These are the SINRs of MMSE receivers when user k sends with the power p_k.
    """
    return _uplink(H, powers, leakage)[1]


def uplink_powers(H: Tensor, weights: Tensor, leakage: Tensor | None = None) -> Tensor:
    """Powers (..., K) that sum to 1: power control from the most promising set of users."""
    weights = weights.to(H.real)
    powers = _starting_powers(H, weights, leakage)
    powers = control_powers(H, powers, weights, leakage, SCREENING_STEPS)
    powers = _best_powers(H, powers, weights, leakage)
    return control_powers(H, powers, weights, leakage, POWER_STEPS)


def control_powers(
    H: Tensor, powers: Tensor, weights: Tensor, leakage: Tensor | None, steps: int
) -> Tensor:
    """Iterate the WSR's stationarity condition: power = a user's benefit over its price."""
    for _ in range(steps):
        _, ratio, crosstalk, noise = _uplink(H, powers, leakage)
        benefit = weights * ratio / (1 + ratio)
        price = ((1 + crosstalk) * (benefit / noise)[..., None, :]).sum(-1)
        powers = _shares(benefit / positive(price))
    return powers


def downlink_precoder(H: Tensor, powers: Tensor, leakage: Tensor | None = None) -> Tensor:
    """The W that gives each user the SINR that it has in the uplink with `powers` (..., K)."""
    beams, _, crosstalk, noise = _uplink(H, powers, leakage)
    balance = torch.diag_embed(noise) - powers[..., None] * crosstalk
    return normalise_power(beams * root(torch.linalg.solve(balance, powers[..., None])).mT)


def root(powers: Tensor) -> Tensor:
    """The square root, with a finite slope at zero, where a user is not served."""
    return torch.where(powers > 0, positive(powers).sqrt(), 0)


def _uplink(
    H: Tensor, powers: Tensor, leakage: Tensor | None
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Unit MMSE beams (..., M, K), SINRs, user j's gain in beam k != j, and each beam's noise."""
    users, antennas = H.shape[-2:]
    others = 1 - _identity(users, H)
    covariance = H.mH @ (powers[..., None] * H) + _identity(antennas, H)
    if leakage is None:
        beams = torch.linalg.solve(covariance, H.mH.expand(*covariance.shape[:-1], users))
    else:
        each = covariance[..., None, :, :] + torch.diag_embed(
            (others * powers[..., None, :]) @ leakage
        )
        beams = torch.linalg.solve(each, H.conj()[..., None].expand(*each.shape[:-1], 1))[..., 0].mT
    beams = unit_columns(beams)
    gains = squared_magnitude(H @ beams)
    crosstalk = others * (gains if leakage is None else gains + leakage @ squared_magnitude(beams))
    noise = 1 + (powers[..., None] * crosstalk).sum(-2)
    return beams, powers * gains.diagonal(dim1=-2, dim2=-1) / noise, crosstalk, noise


def _starting_powers(H: Tensor, weights: Tensor, leakage: Tensor | None) -> Tensor:
    """(starts, ..., K): every set of users, or for many users the sets that greed builds."""
    users, batch = H.shape[-2], H.shape[:-2]
    spread = (-1, *(1,) * len(batch), users)
    if users <= MAX_USERS_FOR_ALL_SUBSETS:
        members = (torch.arange(1, 2**users)[:, None] >> torch.arange(users)) & 1
        return _shares(members.to(weights) * weights).view(spread).expand(-1, *batch, -1)
    newcomers = _identity(users, H).view(spread)
    chain = [weights.new_zeros(*batch, users)]
    for _ in range(users):
        served = (chain[-1] > 0).to(weights)
        # Adding a user who is already served gives no power at all, and so never wins.
        grown = (served + newcomers) * (1 - (served * newcomers).sum(-1, keepdim=True))
        chain.append(_best_powers(H, _shares(grown * weights), weights, leakage))
    return torch.stack(chain[1:])


def _best_powers(H: Tensor, powers: Tensor, weights: Tensor, leakage: Tensor | None) -> Tensor:
    rate = (weights * uplink_sinr(H, powers, leakage).log1p()).sum(-1, keepdim=True)
    return powers.take_along_dim(rate.argmax(0, keepdim=True), 0)[0]


def _shares(amounts: Tensor) -> Tensor:
    return amounts / positive(amounts.sum(-1, keepdim=True))


def positive(values: Tensor) -> Tensor:
    return values.clamp_min(torch.finfo(values.dtype).tiny)


def _identity(size: int, like: Tensor) -> Tensor:
    return torch.eye(size, dtype=like.real.dtype, device=like.device)
