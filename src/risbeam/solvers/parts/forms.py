"""The forms in which an ascent keeps W, so that W follows the surface as it moves.

A free W would make the ascent crawl wherever a beam has to cancel strong interference.
A form's parameters are real, (..., L, P). The last is the logarithm of the part of the whole power
that is sent. H is (..., L, [S], rows, M) with the observers' rows, at unit power and unit noise.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from risbeam.physics.channels import Shape
from risbeam.physics.link import Link
from risbeam.physics.precoders import (
    gain_into_range,
    normalise_power,
    root,
    structured_precoder,
    within_power,
)
from risbeam.physics.rates import squared_magnitude
from risbeam.physics.streams import aimed_basis, best_precoder, downlink_of, uplink_of

# In nepers: how much less power the others start with where one user is favoured.
FAVOUR = 6.0
MOST_FAVOURED = 4
# Starts below the power limit, for an objective that charges for power.
BACK_OFFS_NEPERS = (8.0, 16.0)
# With the scale, one step size suits both an aim and the powers.
AIM_SCALE, FIRST_AIM, NULLING_AIM, MOST_AIM = 2.0, 2.0, 6.0, 14.0
BALANCING_STEPS, BALANCING_MARGIN = 100, 1 + 1e-4


def form_for(link: Link, shape: Shape) -> "Beams":
    if link.observers and link.objective.observes:
        return Aimed(link, shape)
    return (Streams if link.shares_setting or link.user_antennas > 1 else Beams)(link, shape)


class Beams:
    """MMSE beams. The parameters are logarithms, of K uplink powers and K downlink shares."""

    def __init__(self, link: Link, shape: Shape) -> None:
        self.link, self.shape = link, shape
        self.users, self.streams = link.users(shape.users), link.streams(shape.users)

    def starts(self, count: int, samples: int) -> Tensor:
        """(count, L, P). Every second start favours one user, while there are users left."""
        shares = torch.zeros(count, samples, self.users, dtype=torch.float64)
        for user, start in zip(range(self.users), range(1, count, 2), strict=False):
            shares[start] = -FAVOUR
            shares[start, :, user] = 0
        return self._of_shares(shares.log_softmax(-1))

    def starts_at(self, H: Tensor) -> Tensor:
        """(count, L, P), for a surface whose phases stay."""
        starts = self.starts(2 * min(self.users, MOST_FAVOURED), len(H))
        weaker = starts[:1].repeat(len(BACK_OFFS_NEPERS), 1, 1)
        weaker[..., -1] -= torch.tensor(BACK_OFFS_NEPERS)[:, None]
        return torch.cat([starts[:1], starts[1::2], weaker])

    def precoder(self, H: Tensor, parameters: Tensor) -> Tensor:
        """W (..., L, [S], M, K R), within the power; differentiable."""
        uplink, shares, sent = parameters.split(self.users, -1)
        H = H[..., : self.streams, :]
        return structured_precoder(H, (uplink + sent).exp(), shares.softmax(-1) * sent.exp())

    def exact(self, H: Tensor, W: Tensor, rates_of: Callable[[Tensor], Tensor]) -> Tensor | None:
        """The final W, if there is a way to it other than more ascent from `W`."""
        return self.link.objective.precoder(H[..., : self.streams, :], rates_of)

    def _of_shares(self, shares: Tensor) -> Tensor:
        return torch.cat([shares, shares, torch.zeros_like(shares[..., :1])], -1)


class Streams(Beams):
    """For any S and R: the downlink of a dual uplink. The parameters are its V, at any scale.

    One more is the logarithm of a factor on H, by which the beams allow for errors in H.
    """

    def starts_at(self, H: Tensor) -> Tensor:
        """Also the best W for the sum rate, and the best user alone in each channel."""
        starts, axes = super().starts_at(H), self.link.power_axes
        H, weights = self._users_rows(H), self.link.user_weights(self.users)
        V = uplink_of(H, best_precoder(H, weights, axes), weights, axes)
        V = V * self.streams**0.5 * (self.link.subcarriers or 1) ** 0.5
        kept = starts if self.link.objective.charges_power else starts[: -len(BACK_OFFS_NEPERS)]
        gains = squared_magnitude(H).sum(-1).unflatten(-1, (self.users, -1)).sum(-1)
        rates = weights * (gains / (self.link.subcarriers or 1)).log1p()
        alone = (rates == rates.amax(-1, keepdim=True))[..., None, None] * torch.eye(V.shape[-1])
        return torch.cat([kept, self.parameters(torch.stack([V, alone.to(V)]))])

    def parameters(self, V: Tensor) -> Tensor:
        """(..., L, P) for V (..., L, [S], K, R, R)."""
        parts = V.abs()[..., None] if V.shape[-1] == 1 else torch.view_as_real(V.resolve_conj())
        return torch.nn.functional.pad(parts.flatten(-5 if self.shape.shared else -4), (0, 2))

    def uplink(self, parameters: Tensor) -> Tensor:
        """V (..., L, [S], K, R, R), at the whole power."""
        shared, antennas = [self.shape.shared] if self.shape.shared else [], self.link.user_antennas
        parts = parameters[..., :-2].unflatten(-1, (*shared, self.streams, -1))
        V = torch.complex(parts[..., ::2], parts[..., 1::2]) if antennas > 1 else parts + 0j
        return normalise_power(V, self.link.power_axes).unflatten(-2, (self.users, antennas))

    def precoder(self, H: Tensor, parameters: Tensor) -> Tensor:
        last = parameters[..., None, -2:] if self.shape.shared else parameters[..., -2:]
        trust, sent = last[..., None, None].exp().unbind(-3)
        sent = sent.sqrt()
        W = downlink_of(self._users_rows(H) * (trust * sent), self.uplink(parameters))
        return normalise_power(W, self.link.power_axes) * sent

    def exact(self, H: Tensor, W: Tensor, rates_of: Callable[[Tensor], Tensor]) -> Tensor | None:
        """An ascent only comes near floors. Scaling each user's streams meets them."""
        objective, axes = self.link.objective, self.link.power_axes
        if (floors := objective.floors(self.users)) is None:
            return None
        are_enough = objective.floors_are_enough or objective.charges_power
        for _ in range(BALANCING_STEPS):
            nats = (rates_of(W) * math.log(2)).clamp_min(1e-30)
            level = (nats / floors)[:, floors > 0].mean(-1, keepdim=True)
            wanted = floors * (level.clamp_max(BALANCING_MARGIN) if are_enough else level)
            if objective.charges_power:
                wanted = floors * BALANCING_MARGIN
            ratio = (wanted.expm1() / nats.expm1()).clamp(0.1 if objective.charges_power else 1, 10)
            scale = ratio.sqrt().repeat_interleave(self.link.user_antennas, -1)
            W = within_power(W * scale.view(len(W), *[1] * (W.ndim - 2), -1), axes)
        return W

    def _users_rows(self, H: Tensor) -> Tensor:
        H = H[..., : self.streams, :]
        energy = squared_magnitude(H.detach()).sum(self.link.power_axes, keepdim=True)
        return H * gain_into_range(energy)

    def _of_shares(self, shares: Tensor) -> Tensor:
        identity = torch.eye(self.link.user_antennas, dtype=torch.cdouble)
        V = (self.users * shares.exp()).sqrt()[..., None, None] * identity
        if self.shape.shared:
            V = V[:, :, None].repeat(1, 1, self.shape.shared, 1, 1, 1)
        return self.parameters(V)


class Aimed(Streams):
    """With observers that count. The first E parameters aim W at each of them, or away from it."""

    def starts(self, count: int, samples: int) -> Tensor:
        starts = super().starts(count, samples)
        if self.link.objective.avoids_observers:
            # At a high SNR an ascent does not find the nulls: it jams the observers instead.
            starts[::2, :, : self.link.observers] = -NULLING_AIM
        return starts

    def starts_at(self, H: Tensor) -> Tensor:
        """Also aimed at all of them, and away from all."""
        starts = super().starts_at(H)
        aimed = starts[:1].repeat(2, 1, 1)
        aimed[..., : self.link.observers] = torch.tensor([FIRST_AIM, -FIRST_AIM])[:, None, None]
        return torch.cat([starts, aimed])

    def parameters(self, V: Tensor) -> Tensor:
        return torch.nn.functional.pad(super().parameters(V), (self.link.observers, 0))

    def precoder(self, H: Tensor, parameters: Tensor) -> Tensor:
        aim, others = parameters.tensor_split([self.link.observers], -1)
        aim = (aim[..., None, :] if self.shape.shared else aim).clamp(-MOST_AIM, MOST_AIM)
        basis = aimed_basis(H[..., self.streams :, :], AIM_SCALE * aim[..., None])
        W, axes = super().precoder(H @ basis, others), self.link.power_axes
        return normalise_power(basis @ W, axes) * root(squared_magnitude(W).sum(axes, keepdim=True))
