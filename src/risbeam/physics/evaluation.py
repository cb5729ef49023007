"""The one path from a design to its outcome. The loss, the scorer and `gradient` all take it."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from risbeam.physics.channels import Channels
from risbeam.physics.link import Link
from risbeam.physics.objectives import Outcome
from risbeam.physics.rates import log_det_rates, squared_magnitude


def evaluate(truths: Iterable[Channels], reflection: Tensor, W: Tensor, link: Link) -> Outcome:
    """The outcome of `reflection` (..., L, X) and W (..., L, [S], M, K R); differentiable in both.

    `truths` are at unit power and unit noise, with a leading axis as `link.csi.truths` gives it.
    They may come in several batches, so that they need not all be in memory at once.
    """
    # In H (..., D, L, [S], rows, M), the axis of the D true channels.
    axis = -5 if link.shares_setting else -4
    each, sent, coefficients = [], [], reflection[..., None, :, :]
    for batch in truths:
        each.append(effective_channel(batch, coefficients, link))
        sent.append(link.surface.power_mw(W.unsqueeze(axis), coefficients, batch, link))
    H = each[0] if len(each) == 1 else torch.cat(each, axis)
    outcome = outcome_of(H, reflection, W, link, batch.elements)
    if by_surface := [power for power in sent if power is not None]:
        return replace(outcome, surface_power_mw=torch.cat(by_surface, -2).mean(-2))
    return outcome


def outcome_of(H: Tensor, reflection: Tensor, W: Tensor, link: Link, elements: int) -> Outcome:
    """The same for a passive surface whose true channels H (..., D, L, [S], rows, M) are known."""
    axis = -5 if link.shares_setting else -4
    kind = torch.promote_types(H.dtype, W.dtype)
    H, W = H.to(kind), W.to(kind)
    of_observers: dict[str, Any] = {}
    if link.observers:
        H, observers = H.tensor_split([-link.observers], -2)
        of_observers = _overheard(observers, W.unsqueeze(axis), link)
        of_observers["observers"] = observers.mean(axis)
    rates = log_det_rates(H, W.unsqueeze(axis), link.user_antennas)
    power = squared_magnitude(W).sum(link.power_axes)
    if link.shares_setting:
        rates, power = rates.mean(-2), power if link.subcarriers else power.mean(-1)
    if (share := link.csi.data_share) != 1:
        rates = share * rates
    return Outcome(
        rates=rates.mean(-3),
        weights=rates.new_tensor(link.weight_list(rates.shape[-1])),
        H=H.mean(axis),
        W=W,
        reflection=reflection,
        power_mw=link.power_mw * power,
        rates_by_truth=rates,
        elements=elements,
        **of_observers,
    )


def _overheard(observers: Tensor, W: Tensor, link: Link) -> dict[str, Tensor]:
    received = squared_magnitude(observers @ W).unflatten(-1, (-1, link.user_antennas)).sum(-1)
    others = received @ (1 - torch.eye(received.shape[-1]).to(received))
    rates, snr = (received / (1 + others)).log1p() / math.log(2), received.sum(-1)
    if link.shares_setting:
        rates, snr = rates.mean(-3), snr.mean(-2)
    return {"observer_rates": link.csi.data_share * rates.mean(-4), "observer_snr_by_truth": snr}


def effective_channel(channels: Channels, reflection: Tensor, link: Link) -> Tensor:
    """H (..., L, [S], rows, M) at unit noise, for the setting `reflection` (..., L, X)."""
    if link.shares_setting:
        reflection = link.surface.for_each_channel(reflection, link)
    return link.surface.channel(channels, reflection)
