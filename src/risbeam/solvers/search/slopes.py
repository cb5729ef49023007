"""The rates of the dual uplink and their slopes, for any S and R, and T starts at once.

V is (T, L, S, K, R, R) as in `physics/streams.py`, with S = 1 for one channel. The slopes are
written out, because autograd takes several times as long on such small matrices.
"""

import math
from typing import NamedTuple, cast

import torch
from torch import Tensor

from risbeam.physics.channels import Channels
from risbeam.physics.csi.imperfect import effective_error_variance
from risbeam.physics.link import Link
from risbeam.physics.objectives import OnRates
from risbeam.physics.precoders import gain_into_range, positive
from risbeam.physics.streams import uplink_slopes
from risbeam.solvers.parts.expected_rate import FADING_DISCOUNT

# What every stream gets in each step, as a share of an even amplitude, so that it can return.
SEED_AMPLITUDE = 1e-3
# Minimum rates are aimed at from this far above, because the rates jitter.
FLOOR_AIM = 1.02


class Senders(NamedTuple):
    """V, and the users' weights (T, L, K), which grow where a floor asks for it."""

    V: Tensor
    weights: Tensor


class Slopes:
    """For one batch of channels, as a method knows them."""

    def __init__(self, channels: Channels, link: Link) -> None:
        channels = link.normalise(channels.map(lambda each: each.detach().to("cpu", torch.cdouble)))
        channels = channels if channels.shared else channels.map(lambda each: each[:, None])
        channels = channels.for_users(torch.arange(channels.users) < link.streams(channels.users))
        self.users, self.objective = channels.users // link.user_antennas, link.objective
        self.identity = torch.eye(link.user_antennas, dtype=torch.cdouble)
        self.axes = (-4, -3, -2, -1) if link.subcarriers else (-3, -2, -1)
        weights = link.objective.weights(link.user_weights(self.users))
        self.weights, self.floors = weights / weights.sum(), link.objective.floors(self.users)

        cascade, direct = channels.as_cascade().cascade, channels.Hd
        direct = torch.zeros_like(cascade[:, :, 0]) if direct is None else direct
        energy = sum(torch.linalg.vector_norm(x.flatten(1), dim=1) ** 2 for x in (cascade, direct))
        gain = gain_into_range(energy / (link.subcarriers or 1))[:, None, None, None]
        self.direct, self.variance = direct * gain, None
        if link.eta and self.users > 1:
            each = effective_error_variance(channels.map(lambda x: x.flatten(0, 1)), link.eta)
            by_user = each.view(len(gain), 1, -1, self.users, link.user_antennas).mean((2, 4))
            self.variance = by_user * link.response.typical_power * gain[..., 0] ** 2
        # (L, 1 or S, C, the rest): with one response for all S, H is one product of matrices.
        self.states = link.surface.states_by_channel(link).to(torch.cfloat)
        paths = link.surface.group_sums(
            (cascade * gain[..., None]).to(torch.cfloat).transpose(1, 2)
        )
        self.paths = (
            paths.flatten(2).unflatten(2, (len(self.states), -1)).transpose(1, 2).contiguous()
        )

    def senders(self, amplitudes: Tensor) -> Senders:
        """From each user's amplitudes (T, 1, S, K), the same for all samples."""
        V = self._normalised(amplitudes[..., None, None] * self.identity)
        V = V.expand(-1, len(self.paths), *V.shape[2:])
        return Senders(V, self.weights.expand(*V.shape[:2], -1))

    def at(self, reflection: Tensor, senders: Senders) -> tuple[Tensor, Tensor, Senders]:
        """The objective (T, L), its slope by `reflection` (T, L, 1 or S, C), and better senders."""
        V, weights = senders
        reflected = torch.einsum("tlsc,lscx->tlsx", reflection, self.paths)
        H = self.direct + reflected.reshape(-1, *self.direct.shape)
        if self.variance is not None:
            # Errors in H count as noise, as far as there are other users for them to disturb.
            powers = _inner(V, V)
            others = 1 - powers / positive(powers.sum(-1, keepdim=True))
            noise = 1 + FADING_DISCOUNT * (self.variance * powers * others).sum(-1)
            H = H * noise.rsqrt()[..., None, None]
        nats, by_H, by_V = uplink_slopes(H, V, weights[:, :, None])
        by_H = by_H.conj().to(torch.cfloat).reshape(reflected.shape)
        slope = torch.einsum("tlsx,lscx->tlsc", by_H, self.paths).conj()
        rates = nats.mean(2)
        value = cast(OnRates, self.objective).value_of_rates(rates / math.log(2), self.weights)
        # At the best V its slope is a multiple of it.
        even = (V.shape[-1] * math.prod(V.shape[self.axes[0] : -2])) ** -0.5
        better = V + self._normalised(by_V) + SEED_AMPLITUDE * even * self.identity
        if self.floors is not None:
            weights, ratio = self._towards_floors(senders, by_V, nats)
            better = better * ratio.sqrt()[:, :, None, :, None, None]
        return value, slope, Senders(self._normalised(better), weights)

    def _towards_floors(
        self, senders: Senders, by_V: Tensor, nats: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The weights at which the users' powers are the best, and factors on those powers."""
        (V, weights), floors, rates = senders, cast(Tensor, self.floors), positive(nats.mean(2))
        level = (rates / floors)[..., floors > 0].mean(-1, keepdim=True)
        are_enough = self.objective.floors_are_enough
        wanted = floors * (level.clamp_max(FLOOR_AIM) if are_enough else level)
        gains = _inner(V, by_V)
        price = gains.sum((-2, -1) if len(self.axes) == 4 else -1, keepdim=True)
        benefit = V.shape[-1] * -(nats / -V.shape[-1]).expm1().sum(2)
        fitting = weights + (price * _inner(V, V) - gains).sum(2) / positive(benefit)
        weights = (fitting * wanted / rates).clamp(weights / 2, weights * 2 + 0.01)
        least = self.weights * are_enough
        ratio = (wanted.expm1() / rates.expm1()).clamp(0.5, 2).where(weights > least, 1)
        weights = weights.maximum(least).clamp_max(1e6)
        return weights if are_enough else weights / weights.sum(-1, keepdim=True), ratio

    def _normalised(self, V: Tensor) -> Tensor:
        power = torch.view_as_real(V).square().sum((*(axis - 1 for axis in self.axes), -1), True)
        return V * positive(power[..., 0]).rsqrt()


def _inner(V: Tensor, other: Tensor) -> Tensor:
    """Of each user's blocks, (..., K)."""
    return (V.conj() * other).real.sum((-2, -1))
