"""The rates of the dual uplink and their slopes, for any S and R, and T starts at once.

V is (T, L, S, K, R, R) as in `physics/streams.py`, with S = 1 for one channel. The slopes are
written out, because autograd takes several times as long on such small matrices.
"""

import math
from typing import NamedTuple, cast

import torch
from torch import Tensor

from risbeam.physics.channels import Channels, row_energy
from risbeam.physics.csi.imperfect import effective_error_variance
from risbeam.physics.link import Link
from risbeam.physics.objectives import OnRates
from risbeam.physics.precoders import gain_into_range, positive
from risbeam.physics.streams import uplink_slopes

# What every stream gets in each step, as a share of an even amplitude, so that it can return.
SEED_AMPLITUDE = 1e-3
# Minimum rates are aimed at from this far above, because the rates jitter.
FLOOR_AIM = 1.02
# The part of the way that weights and powers go towards the floors in a step. More would swing.
DAMPING = 0.3


class Senders(NamedTuple):
    """V, and the users' weights (T, L, K), which grow where a floor asks for it."""

    V: Tensor
    weights: Tensor


class Slopes:
    """For one batch of channels, as a method knows them."""

    def __init__(self, channels: Channels, link: Link) -> None:
        channels = link.normalise(channels.map(lambda each: each.detach().to("cpu", torch.cdouble)))
        channels = channels if channels.shared else channels.map(lambda each: each[:, None])
        self.users, self.objective = channels.users // link.user_antennas, link.objective
        self.identity = torch.eye(link.user_antennas, dtype=torch.cdouble)
        self.axes = (-4, -3, -2, -1) if link.subcarriers else (-3, -2, -1)
        weights = link.objective.weights(link.user_weights(self.users))
        self.weights, self.floors = weights / weights.sum(), link.objective.floors(self.users)

        each = channels.map(lambda gains: gains.flatten(0, 1))
        reach = each.reach() if each.Hd is None else each.reach() + row_energy(each.Hd)
        peak = reach.view(len(channels), -1).amax(-1) / (link.subcarriers or 1)
        gain = gain_into_range(peak)[:, None, None, None]
        self.variance = None
        if link.eta and self.users > 1:
            by_row = effective_error_variance(each, link.eta)
            by_user = by_row.view(len(gain), 1, -1, self.users, link.user_antennas).mean((2, 4))
            self.variance = by_user * link.response.typical_power * gain[..., 0] ** 2
        channels = channels.scaled(gain, gain)
        cascade = channels.to(torch.cfloat).as_cascade().cascade
        self.direct = (0 * cascade[:, :, 0] if channels.Hd is None else channels.Hd).to(
            torch.cdouble
        )
        # (L, 1 or S, C, the rest): with one response for all S, H is one product of matrices.
        self.states = link.surface.states_by_channel(link).to(torch.cfloat)
        paths = link.surface.group_sums(cascade.transpose(1, 2))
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
        nats, by_H, by_V = self._expected(H, V, weights[:, :, None])
        by_H = by_H.conj().to(torch.cfloat).reshape(reflected.shape)
        slope = torch.einsum("tlsx,lscx->tlsc", by_H, self.paths).conj()
        rates = nats.mean(2)
        value = cast(OnRates, self.objective).value_of_rates(rates / math.log(2), self.weights)
        # What a user's power earns it, and how much more that is than it costs the others.
        antennas, powers, gains = V.shape[-1], _inner(V, V), _inner(V, by_V)
        benefit = -antennas * (nats / -antennas).expm1()
        price = gains.sum([axis + 2 for axis in self.axes[:-2]], keepdim=True)
        surplus = gains - price * powers
        reach = powers / positive(2 * (weights[:, :, None] * benefit + (-surplus).relu()))
        better = V + (by_V - price[..., None, None] * V) * reach[..., None, None]
        if self.floors is not None:
            fitting = weights - surplus.sum(2) / positive(benefit.sum(2))
            weights, ratio = self._towards_floors(weights, fitting, positive(rates))
            better = better * ratio.sqrt()[:, :, None, :, None, None]
        even = (antennas * math.prod(V.shape[self.axes[0] : -2])) ** -0.5
        better = self._normalised(better + SEED_AMPLITUDE * even * self.identity)
        return value, slope, Senders(better, weights)

    def _expected(self, H: Tensor, V: Tensor, weights: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """`uplink_slopes`. Errors in H count as noise, as far as there are others to disturb."""
        if self.variance is None:
            return uplink_slopes(H, V, weights)
        powers = _inner(V, V)
        shares = powers / positive(powers.sum(-1, keepdim=True))
        noise = 1 + (self.variance * powers * (1 - shares)).sum(-1, keepdim=True)
        nats, by_H, by_V = uplink_slopes(H * noise.rsqrt()[..., None], V, weights)
        rise = self.variance * (1 - 2 * shares) + (self.variance * shares**2).sum(-1, keepdim=True)
        cost = rise * _inner(V, by_V).sum(-1, keepdim=True) / noise
        return nats, by_H * noise.rsqrt()[..., None], by_V - cost[..., None, None] * V

    def _towards_floors(self, weights: Tensor, fitting: Tensor, rates: Tensor) -> list[Tensor]:
        """New weights, near those `fitting` the users' powers, and factors on those powers."""
        floors, are_enough = cast(Tensor, self.floors), self.objective.floors_are_enough
        level = (rates / floors)[..., floors > 0].mean(-1, keepdim=True)
        wanted = floors * (level.clamp_max(FLOOR_AIM) if are_enough else level)
        aimed = weights.lerp(fitting, DAMPING) * (wanted / rates).sqrt()
        weights = aimed.clamp(weights / 2, weights * 2 + 0.01)
        least = self.weights * are_enough
        ratio = (
            (wanted.expm1() / rates.expm1()).pow(DAMPING).clamp(0.5, 2).where(weights > least, 1)
        )
        weights = weights.maximum(least).clamp_max(1e6)
        return [weights if are_enough else weights / weights.sum(-1, keepdim=True), ratio]

    def _normalised(self, V: Tensor) -> Tensor:
        power = torch.view_as_real(V).square().sum((*(axis - 1 for axis in self.axes), -1), True)
        return V * positive(power[..., 0]).rsqrt()


def _inner(V: Tensor, other: Tensor) -> Tensor:
    """Of each user's blocks, (..., K)."""
    return (V.conj() * other).real.sum((-2, -1))
