"""max_min and min_rates for the ascent, as a sum rate with shares and weights that suit each H.

The shares give every user its floor, or the same fraction of it. The weights are those for which
these shares are stationary, so the weighted rate and the objective have one gradient.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from risbeam.networks.parts.modes import ModalChannels
from risbeam.networks.parts.uplink import rate_slope, uplink_gain
from risbeam.physics.rates import squared_magnitude

BALANCING_STEPS, NEWTON_STEPS = 3, 3
LEAST = 1e-6


class Balance(NamedTuple):
    """`share`, `weights` and whether each user is held `at_floor`: (K, P, L)."""

    share: Tensor
    weights: Tensor
    at_floor: Tensor


@torch.no_grad()
def balance(H: Tensor, modal: ModalChannels, floors: Tensor) -> Balance:
    """For H (K, M, P, L). A user's cost is the share that it needs for an SINR of 1."""
    cost = squared_magnitude(H).sum(1).clamp_min(LEAST).reciprocal()
    share, at_floor = _allot(cost, modal, floors)
    weights = share + cost
    for step in range(BALANCING_STEPS):
        weights = weights / weights.sum(0)
        slope = rate_slope(H, uplink_gain(share, modal.leakage), weights)
        signal = (1 - slope.mse).clamp_min(LEAST)
        weights = (weights + (share * slope.demand.sum(0) - slope.demand) / signal).clamp_min(LEAST)
        wanted, at_floor = _allot(share * slope.mse / signal, modal, floors)
        # Where interference rules, full steps would only swap sides.
        share = wanted if step == 0 else (wanted**3 * share) ** 0.25
        share = share / share.sum(0)
    return Balance(share, weights / weights.sum(0), at_floor)


def balanced_value(mse: Tensor, balanced: Balance, modal: ModalChannels, floors: Tensor) -> Tensor:
    """`Objective.value` (P, L) in nats, corrected to first order for shares that are not exact."""
    rates, (share, weights, at_floor) = -mse.log(), balanced
    fraction = (weights * rates).sum(0) / (weights * floors).sum(0)
    if not modal.floors_are_enough:
        return fraction
    own, free = modal.weights, share * ~at_floor
    scale = (own * free).sum(0) / (weights * free).sum(0).clamp_min(1e-20)
    multipliers = at_floor * (scale * weights - own).clamp(0, 10)
    met = (own * rates + multipliers * (rates - floors)).sum(0)
    return torch.where(at_floor.all(0), fraction * (own * floors).sum(0), met)


def _allot(cost: Tensor, modal: ModalChannels, floors: Tensor) -> tuple[Tensor, Tensor]:
    """The shares that would be best if the costs stayed as they are, and who is at its floor."""
    fraction = (cost.reciprocal().log1p() / floors.clamp_min(1e-20)).amin(0)
    for _ in range(NEWTON_STEPS):
        need = cost * (fraction * floors).expm1()
        fraction = fraction - (need.sum(0) - 1) / ((need + cost) * floors).sum(0)
    if modal.floors_are_enough:
        fraction = fraction.clamp_max(1)
    share = need = cost * (fraction * floors).expm1()
    at_floor = torch.ones_like(cost, dtype=torch.bool)
    if modal.floors_are_enough:
        # Water-filling above the floors.
        at_floor = (fraction < 1) | (modal.weights == 0)
        for _ in range(len(cost)):
            level = 1 + torch.where(at_floor, -need, cost).sum(0)
            wanted = level * modal.weights / (modal.weights * ~at_floor).sum(0) - cost
            at_floor = at_floor | (wanted < need)
        share = torch.where(at_floor, need, wanted)
    share = share.clamp_min(LEAST)
    return share / share.sum(0), at_floor
