"""Candidate designs, each given by the mix of its own gains that every element lines up with."""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor

from risbeam.networks.parts.balance import balance, balanced_value
from risbeam.networks.parts.modes import ModalChannels
from risbeam.networks.parts.uplink import rate_slope, uplink_gain, weighted_rate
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

    def tried(self, modal: ModalChannels, sharpness: Tensor | float, hard: bool) -> Trial:
        """Set the surface from each aim. With more `sharpness`, fewer elements are off the grid."""
        quantize = modal.elements.hard if hard else modal.elements.soft
        return Trial(modal, quantize(modal.pull(self.aim * sharpness)), self.share)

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


class Trial:
    """What coefficients (L, P, N) give: H (K, M, P, L), and the rate's slope there.

    Under floors, the `share` (K, P, L) that is given makes way for the balanced one.
    """

    def __init__(self, modal: ModalChannels, reflection: Tensor, share: Tensor) -> None:
        self.modal, self.reflection, self.H = modal, reflection, modal.channel(reflection)
        self.balanced = None if modal.floors is None else balance(self.H, modal, modal.floors)
        self.share, weights = self.balanced[:2] if self.balanced else (share, modal.weights)
        self.slope = rate_slope(self.H, uplink_gain(self.share, modal.leakage), weights)

    def value(self) -> Tensor:
        """The objective (P, L) in nats, for weights that sum to 1."""
        if self.balanced is None or self.modal.floors is None:
            return weighted_rate(self.slope.mse, self.modal.weights)
        return balanced_value(self.slope.mse, self.balanced, self.modal, self.modal.floors)

    def gradient_scale(self) -> Tensor:
        """(P, L): 1 / Re<gradient, reflected part of H>, which makes the mean |x_n| about 1."""
        modal, gradient = self.modal, self.slope.gradient
        if modal.direct is None:
            return (self.slope.demand.sum(0).abs() + 1e-6).reciprocal()
        # Beside a direct link that product can be zero, so the gradient's length steps in.
        work = (gradient.conj() * (self.H - modal.direct)).sum((0, 1)).real
        length = (squared_magnitude(gradient) * modal.reach.square()).sum((0, 1))
        return (work.square() + 0.1 * length + 1e-16).rsqrt()


def one_user_start(modal: ModalChannels) -> tuple[Candidates, Tensor]:
    """The best start that points the strongest mode at one user, and its rate (1, L) in nats.

    Each user is tried at a few common rotations, since these round differently.
    """
    users, antennas, _, samples = modal.reach.shape
    turns = modal.elements.rotations
    served = torch.eye(users, device=turns.device).repeat_interleave(len(turns), 1)[..., None]
    aim = turns.new_zeros(users, antennas, users * len(turns), samples)
    aim[:, 0] = served * turns.repeat(users)[:, None]
    if modal.direct is not None:
        aim[:, 0] *= torch.exp(1j * modal.direct[:, 0].angle())
    H = modal.channel(modal.elements.hard(modal.pull(aim)))
    rates = (modal.weights * served * squared_magnitude(H).sum(1).log1p()).sum(0)
    rate, best = rates.max(0, keepdim=True)
    share = served.clamp_min(MIN_SHARE).expand(-1, -1, samples)
    return Candidates(aim, share).take(best), rate
