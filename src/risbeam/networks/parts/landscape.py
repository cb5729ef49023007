"""The objective and its slopes for a network that climbs it, with any S, R and observers."""

import math
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from risbeam.networks.parts.elements import elements_of
from risbeam.physics.channels import Channels
from risbeam.physics.csi.imperfect import effective_error_variance
from risbeam.physics.evaluation import outcome_of
from risbeam.physics.link import Link
from risbeam.physics.objectives import Outcome
from risbeam.physics.precoders import gain_into_range, normalise_power
from risbeam.physics.rates import squared_magnitude
from risbeam.physics.streams import aimed_basis, downlink_of
from risbeam.solvers.parts.expected_rate import FADING_DISCOUNT

# Start p gives group n the phase p n^2 times this, which is like noise to any array.
GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
# The amplitude of the other users, in a start that favours one.
OTHERS = 0.03


class Point(NamedTuple):
    """P designs for each of L samples, with W in a form that follows the surface as it moves.

    `z` (P, L, C) is in the terms of `Elements`, and V (P, L, [S], K, R, R) is the dual uplink.
    `aim` (P, L, E) turns W towards an observer if it is positive, and away if it is negative.
    """

    z: Tensor
    V: Tensor
    aim: Tensor


class Slopes(NamedTuple):
    """`objective.smoothed` (P, L), its gradient, and what the observers lack (P, L, E)."""

    value: Tensor
    gradient: Point
    short_db: Tensor


class Landscape:
    """For one batch of channels, as a network knows them."""

    @torch.inference_mode(False)
    def __init__(self, channels: Channels, link: Link) -> None:
        normalised = link.normalise(channels).to(torch.complex64)
        self.link, self.size, self.direct = link, channels.elements, normalised.Hd
        paths = link.surface.group_sums(normalised.as_cascade().cascade.movedim(-3, 1))
        self.elements, self.axes = elements_of(link.response, paths.device), paths.shape[2:]
        self.states = link.surface.states_by_channel(link).to(paths)
        # (L, S or 1, C, ...): subcarriers that meet the same coefficients need only one product.
        paths = paths.reshape(*paths.shape[:2], len(self.states), -1).transpose(1, 2)
        # In real parts, since the gradient of a complex product would copy them in every round.
        self.paths = torch.view_as_real(paths.clone(memory_format=torch.contiguous_format)).flatten(
            -2
        )
        self.streams, self.leakage = link.streams(channels.users), None
        self.observers = link.observers if link.objective.observes else 0
        if link.eta:
            variance = effective_error_variance(normalised.to(torch.complex128), link.eta)
            share = FADING_DISCOUNT * link.response.typical_power
            self.leakage = share * variance[..., : self.streams]

    def starts(self, count: int, favours: bool) -> Point:
        """If it `favours`, the starts after the first two favour one user each."""
        (samples, _, groups, _), shared = self.paths.shape, self.axes[:-2]
        turns = torch.arange(1, count + 1)[:, None, None] * torch.arange(groups).double() ** 2
        z = torch.exp(1j * GOLDEN_ANGLE * turns).to(self.states).expand(-1, samples, -1)
        shares = torch.ones(count, self.streams // self.link.user_antennas)
        for user in range(min(shares.shape[1], count - 2) * favours):
            shares[2 + user] = OTHERS
            shares[2 + user, user] = 1
        V = shares.view(count, 1, *[1] * len(shared), -1, 1, 1) * torch.eye(self.link.user_antennas)
        V = V.to(z.device, torch.complex128).expand(-1, samples, *shared, -1, -1, -1)
        return Point(z, self.at_full_power(V), V.real.new_zeros(count, samples, self.observers))

    def at_full_power(self, V: Tensor) -> Tensor:
        return normalise_power(V, (self.link.power_axes[0] - 1, *self.link.power_axes))

    @torch.inference_mode(False)
    @torch.enable_grad()
    def slopes(self, point: Point, done: float, margin_db: Tensor) -> Slopes:
        """The ascent takes each observer's SNR for `margin_db` (P, L, E) less than it is."""
        z, V, aim = parts = [part.detach().clone().requires_grad_() for part in point]
        outcome = self.outcome(self.elements.reflection(z), V, aim)
        objective, posed, short_db = self.link.objective, outcome, 0 * margin_db
        if self.observers:
            short_db = objective.short_db(outcome.observer_snr.detach())
            lowered = outcome.observer_snr_by_truth * 10 ** (-margin_db[:, None] / 10)
            posed = replace(outcome, observer_snr_by_truth=lowered)
        value = objective.smoothed(posed, done)
        slopes = torch.autograd.grad(value.sum(), parts, materialize_grads=True)
        value = objective.smoothed(outcome, done) if self.observers else value
        finite = (slope.nan_to_num(0.0, 0.0, 0.0) for slope in slopes)
        return Slopes(value.detach(), Point(*finite), short_db)

    def outcome(self, reflection: Tensor, V: Tensor, aim: Tensor) -> Outcome:
        """For the groups' `reflection` (P, L, C) at the carrier, anywhere between the states."""
        each = self._across_band(reflection)
        both = torch.cat([each.real, each.imag]).movedim(0, 2) @ self.paths
        real, imaginary = torch.view_as_complex(both.unflatten(-1, (-1, 2))).movedim(2, 0).chunk(2)
        H = (real + 1j * imaginary).reshape(*V.shape[:2], *self.axes)
        H = (H if self.direct is None else H + self.direct).to(V.dtype)
        users, observers = H.tensor_split([self.streams], -2)
        if self.leakage is not None:  # The error in H lets the other users' streams in.
            own = squared_magnitude(V).sum((-2, -1))
            others = (own.sum(-1, keepdim=True) - own).repeat_interleave(V.shape[-1], -1)
            users = users * (1 + self.leakage * others).rsqrt()[..., None]
            H = torch.cat([users, observers], -2)
        axes = self.link.power_axes
        users = users * gain_into_range(squared_magnitude(users.detach()).sum(axes, keepdim=True))
        if self.observers:
            turn = aimed_basis(observers, aim.view(*aim.shape[:2], *[1] * (H.ndim - 4), -1, 1))
            power = squared_magnitude(V.flatten(-3, -2)).sum(axes, keepdim=True)
            W = normalise_power(turn @ downlink_of(users @ turn, V), axes) * power.sqrt()
        else:
            W = downlink_of(users, V)
        setting = self.link.surface.spread(each, self.size).flatten(-2)
        return outcome_of(H[:, None], setting, W, self.link, self.size)

    def _across_band(self, reflection: Tensor) -> Tensor:
        """(..., S or 1, C): exact on a state, with the slope of a plane through all the states."""
        if len(self.states) == 1:
            return reflection[..., None, :]
        nominal = self.link.response.states().to(reflection)
        known, asked = (torch.stack([r**0, r, r.conj()], -1) for r in (nominal, reflection))
        plane = torch.linalg.pinv(known, rtol=1e-3) @ self.states.T
        nearest = squared_magnitude(reflection.detach()[..., None] - nominal).argmin(-1)
        return (asked @ plane + (self.states.T - known @ plane)[nearest]).mT
