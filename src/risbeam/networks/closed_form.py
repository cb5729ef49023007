"""The parts of a design that DQNN need not learn: W for given phases, and serving one user."""

import math
from collections.abc import Iterator
from dataclasses import replace

import torch
from torch import Tensor

from risbeam.networks.parts.balance import balance
from risbeam.networks.parts.candidates import MIN_SHARE, Trial, one_user_start
from risbeam.networks.parts.modes import ModalChannels, in_eigenmodes
from risbeam.networks.parts.uplink import rate_slope, uplink_gain, wanted_share, weighted_rate
from risbeam.physics.channels import Channels
from risbeam.physics.design import RATE_OBJECTIVES, Supports, reflection_at
from risbeam.physics.evaluation import evaluate
from risbeam.physics.link import Link
from risbeam.physics.precoders import downlink_precoder, normalise_power, structured_precoder
from risbeam.physics.rates import squared_magnitude, user_rates
from risbeam.solvers.parts.expected_rate import FADING_DISCOUNT

# In the splits that are tried, the natural log of one user's power over that of each other user.
LOG_POWER_RATIOS = (0.7, 1.5, 3.0, 12.0)
SHARE_STEPS = 3
# Below the power limit, for an objective that charges for power.
BACK_OFFS_DB = (0, 5, 10, 15, 20, 25, 30)
# For any other problem, a test finds W by iterations.
CLOSED_FORM_IS_BEST = Supports(["wsr"])


class ClosedForms:
    """For one batch of channels, as a network knows them. `reflection` is (L, N) throughout."""

    def __init__(self, channels: Channels, link: Link) -> None:
        self.link = link
        self.normalised = link.normalise(channels)
        modal = in_eigenmodes(self.normalised, link)
        if modal.leakage is not None:
            modal = replace(modal, leakage=FADING_DISCOUNT * modal.leakage)
        self.modal: ModalChannels = modal

    def precoder(self, reflection: Tensor, even_powers: bool = False) -> Tensor:
        """MMSE beams W (L, M, K), with the split of the power that suits the objective."""
        H = self._channel(reflection)
        splits = _splits(self.normalised.users, H.device).expand(-1, -1, H.shape[0])
        charges = self.link.objective.charges_power
        splits = splits[:, :1] if even_powers else splits
        if even_powers and not charges:
            return self._mmse(H, splits)[0]
        if not self.link.objective.among(RATE_OBJECTIVES):
            if charges:
                splits = torch.cat([splits * 10 ** (-less / 10) for less in BACK_OFFS_DB], 1)
            beams = self._mmse(H, splits)
            return beams[self.value(reflection, beams).argmax(0), torch.arange(H.shape[0])]
        modal, in_modes = self.modal, self.modal.channel(self._coefficients(reflection.detach()))
        if modal.floors is not None:
            share = balance(in_modes, modal, modal.floors).share
            return downlink_precoder(H, share[:, 0].T.double())
        splits = torch.cat([splits, *_fewer_users(in_modes, modal)], 1)
        return self._mmse(H, _best_split(in_modes, splits, modal))[0]

    def value_under_floors(self, reflection: Tensor) -> Tensor:
        """The objective (L,) in bit/s/Hz, with a gradient that lets the split follow H."""
        nats = Trial(self.modal, self._coefficients(reflection), self.modal.weights).value()[0]
        total = self.link.objective.weights(self.link.user_weights(self.normalised.users)).sum()
        return nats * float(total) / math.log(2)

    @torch.no_grad()
    def or_one_user(
        self, control: Tensor, reflection: Tensor, W: Tensor
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The better of this design and the best for one user alone, and where (L,) that won."""
        given, alone = (control, reflection, W), self._one_user()
        better = self.value(*alone[1:]) > self.value(*given[1:])
        control, reflection, W = (
            torch.where(better.view(-1, *[1] * (old.ndim - 1)), new.to(old), old)
            for new, old in zip(alone, given, strict=True)
        )
        return control, reflection, W, better

    def _one_user(self) -> tuple[Tensor, Tensor, Tensor]:
        """Hard controls (L, C), their reflection and W, that serve the best user alone."""
        modal = self.modal
        (aim, share), _ = one_user_start(modal)
        served = share > 0.5
        # The start lines up the strongest mode only; this adds the others.
        H = modal.channel(modal.elements.hard(modal.pull(aim)))
        pull = modal.pull(H * modal.reach * served[:, None])
        control = modal.elements.control(modal.elements.hard(pull)[:, 0])
        reflection = reflection_at(control, self.link, self.normalised.elements)
        H = self._channel(reflection)
        return control, reflection, normalise_power(H.mH * served[:, 0].T[:, None])

    @torch.no_grad()
    def value(self, reflection: Tensor, W: Tensor) -> Tensor:
        """The objective (..., L) that can be expected of W (..., L, M, K)."""
        reflection = reflection.to(self.normalised.tensors[0]).expand(*W.shape[:-2], -1)
        truth = self.normalised.map(lambda gains: gains[None])
        outcome = evaluate([truth], reflection, W, self.link)
        if self.modal.leakage is not None:
            noise = 1 + self.modal.leakage[:, 0].T * (1 - squared_magnitude(W).sum(-2)).relu()
            rates = user_rates(outcome.H * noise.rsqrt()[..., None], W)
            outcome = replace(outcome, rates=rates, rates_by_truth=rates[..., None, :, :])
        return self.link.objective.value(outcome)

    def _mmse(self, H: Tensor, share: Tensor) -> Tensor:
        """(S, L, M, K) for S splits (K, S, L).

        By uplink-downlink duality, the best split is also that of the uplink that gives the beams.
        """
        gain = uplink_gain(share, self.modal.leakage)
        return structured_precoder(H, *(each.movedim(0, -1).double() for each in (gain, share)))

    def _channel(self, reflection: Tensor) -> Tensor:
        """H (L, K, M), in double precision."""
        H = self.normalised.through(reflection.to(self.normalised.tensors[0]))
        return H.to(torch.complex128)

    def _coefficients(self, reflection: Tensor) -> Tensor:
        """(L, 1, C), as `self.modal` takes them."""
        elements, surface = self.modal.elements, self.link.surface
        if surface.grouped:
            reflection = reflection[:, surface.members(reflection.shape[-1])[:, 0]]
        return (reflection[:, None].to(torch.complex64) - elements.centre) / elements.scale


def _splits(users: int, device: torch.device) -> Tensor:
    """Shares (K, S, 1): the even split, and those that favour one user. There are 9 for K = 2."""
    ratios = torch.kron(torch.eye(users), torch.tensor([LOG_POWER_RATIOS]))
    return torch.cat([torch.zeros(users, 1), ratios], 1).softmax(0)[..., None].to(device)


def _fewer_users(H: Tensor, modal: ModalChannels) -> Iterator[Tensor]:
    """Even shares (K, 1, L) for K - 1 users, then K - 2, down to 2: the least useful one goes."""
    users = H.shape[0]
    served, others = torch.ones_like(H[:, 0].real), 1 - torch.eye(users, device=H.device)[..., None]
    for count in range(users - 1, 1, -1):
        tried = served * others
        gain = uplink_gain((tried / count).clamp_min(MIN_SHARE), modal.leakage)
        value = weighted_rate(rate_slope(H, gain, modal.weights).mse, modal.weights)
        dropped = torch.where(served[:, 0] > 0, value, -math.inf).argmax(0)
        served = tried.gather(1, dropped.expand(users, 1, -1))
        yield (served / count).clamp_min(MIN_SHARE)


def _best_split(H: Tensor, share: Tensor, modal: ModalChannels) -> Tensor:
    """(K, 1, L): of the splits `share` (K, S, L) the best for the WSR, and then refined."""
    slope = rate_slope(H, uplink_gain(share, modal.leakage), modal.weights)
    best = weighted_rate(slope.mse, modal.weights).argmax(0)
    share = wanted_share(slope, share, modal.leakage).gather(1, best.expand(len(share), 1, -1))
    for _ in range(SHARE_STEPS - 1):
        slope = rate_slope(H, uplink_gain(share, modal.leakage), modal.weights)
        share = wanted_share(slope, share, modal.leakage)
    return share
