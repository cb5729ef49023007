"""Candidate designs, each given by the mix of its own gains that every element lines up with."""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor

from risbeam.networks.parts.balance import Balance, balance, balanced_value
from risbeam.networks.parts.modes import ModalChannels
from risbeam.networks.parts.uplink import (
    Slope,
    rate_slope,
    uplink_gain,
    weighted_rate,
)
from risbeam.physics.rates import squared_magnitude

MIN_SHARE = 1e-6


class Candidates(NamedTuple):
    """P candidates for each channel: `aim` z (K, M, P, L) and shares of the power (K, P, L)."""

    aim: Tensor
    share: Tensor

    def take(self, chosen: Tensor) -> Candidates:
        """The candidates whose indices are `chosen` (P', L)."""
        return Candidates(*(f.gather(-2, chosen.expand(*f.shape[:-2], -1, -1)) for f in self))

    def join(self, others: Candidates) -> Candidates:
        return Candidates(*(torch.cat(pair, -2) for pair in zip(self, others, strict=True)))

    def limit_gradient(self) -> None:
        """Limit each channel's part of the aims' gradient to the batch's median size.

        On a few channels the steps are unstable, and their gradients would drown all the others.
        """
        if self.aim.requires_grad:
            self.aim.register_hook(_clip_to_median)


def _clip_to_median(gradient: Tensor) -> Tensor:
    size = squared_magnitude(gradient).sum((0, 1, 2)).sqrt()
    limit = torch.where(size > 0, size, torch.nan).nanmedian()
    return gradient * torch.where(size > limit, limit / size, 1.0)


class Trial(NamedTuple):
    """What candidates give: coefficients (L, P, N), H (K, M, P, L) and the rate's slope there.

    `balanced` is None for the plain sum rate.
    """

    reflection: Tensor
    H: Tensor
    slope: Slope
    balanced: Balance | None = None

    def value(self, modal: ModalChannels) -> Tensor:
        """The objective (P, L) in nats, for weights that sum to 1."""
        if self.balanced is None or modal.floors is None:
            return weighted_rate(self.slope.mse, modal.weights)
        return balanced_value(self.slope.mse, self.balanced, modal, modal.floors)


def try_candidates(
    modal: ModalChannels, candidates: Candidates, sharpness: Tensor | float, hard: bool
) -> Trial:
    """Set the surface from each aim. A greater `sharpness` leaves fewer elements off the grid."""
    quantize = modal.elements.hard if hard else modal.elements.soft
    reflection = quantize(modal.pull(candidates.aim * sharpness))
    H = modal.channel(reflection)
    if modal.floors is not None:
        balanced = balance(H, modal, modal.floors)
        gain = uplink_gain(balanced.share, modal.leakage)
        return Trial(reflection, H, rate_slope(H, gain, balanced.weights), balanced)
    gain = uplink_gain(candidates.share, modal.leakage)
    return Trial(reflection, H, rate_slope(H, gain, modal.weights))


def gradient_scale(modal: ModalChannels, trial: Trial) -> Tensor:
    """(P, L): 1 / Re<gradient, reflected part of H>, which makes the mean |x_n| about 1."""
    if modal.direct is None:
        return (trial.slope.demand.sum(0).abs() + 1e-6).reciprocal()
    # Beside a direct link that product can pass through zero, so the gradient's length steps in.
    gradient = trial.slope.gradient
    work = (gradient.conj() * (trial.H - modal.direct)).sum((0, 1)).real
    length = (squared_magnitude(gradient) * modal.reach.square()).sum((0, 1))
    return (work.square() + 0.1 * length + 1e-16).rsqrt()


def one_user_start(modal: ModalChannels) -> tuple[Candidates, Tensor]:
    """The best start that points the strongest mode at one user, and its rate (1, L) in nats.

    Each user is tried at a few common rotations, since these round differently.
    """
    users, antennas, _, samples = modal.reach.shape
    device = modal.reach.device
    turns = modal.elements.rotations(device)
    served = torch.eye(users, device=device).repeat_interleave(len(turns), 1)[..., None]
    aim = turns.new_zeros(users, antennas, users * len(turns), samples)
    aim[:, 0] = served * turns.repeat(users)[:, None]
    if modal.direct is not None:
        aim[:, 0] *= torch.exp(1j * modal.direct[:, 0].angle())
    H = modal.channel(modal.elements.hard(modal.pull(aim)))
    rates = (modal.weights * served * squared_magnitude(H).sum(1).log1p()).sum(0)
    rate, best = rates.max(0, keepdim=True)
    share = served.clamp_min(MIN_SHARE).expand(-1, -1, samples)
    return Candidates(aim, share).take(best), rate
