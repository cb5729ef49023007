"""The one path from a design to its outcome. The loss, the scorer and `gradient` all take it."""

from collections.abc import Iterable

import torch
from torch import Tensor

from risbeam.physics.channels import Channels
from risbeam.physics.link import Link
from risbeam.physics.objectives import Outcome
from risbeam.physics.rates import squared_magnitude, user_rates

# In H (..., D, L, K, M), the axis of the D true channels.
_TRUTHS = -4


def evaluate(truths: Iterable[Channels], reflection: Tensor, W: Tensor, link: Link) -> Outcome:
    """The outcome of `reflection` (..., L, N) and W (..., L, M, K); differentiable in both.

    `truths` are at unit power and unit noise, with a leading axis as `link.csi.truths` gives it.
    They may come in several batches, so that they need not all be in memory at once.
    """
    each, sent, coefficients = [], [], reflection[..., None, :, :]
    for batch in truths:
        each.append(link.surface.channel(batch, coefficients))
        sent.append(link.surface.power_mw(W[..., None, :, :, :], coefficients, batch, link))
    H = each[0] if len(each) == 1 else torch.cat(each, _TRUTHS)
    by_surface = [power for power in sent if power is not None]
    kind = torch.promote_types(H.dtype, W.dtype)
    H, W = H.to(kind), W.to(kind)
    rates = user_rates(H, W[..., None, :, :, :])
    if (share := link.csi.data_share) != 1:
        rates = share * rates
    return Outcome(
        rates=rates.mean(-3),
        weights=rates.new_tensor(link.weight_list(rates.shape[-1])),
        H=H.mean(_TRUTHS),
        W=W,
        reflection=reflection,
        power_mw=link.power_mw * squared_magnitude(W).sum((-2, -1)),
        rates_by_truth=rates,
        surface_power_mw=torch.cat(by_surface, -2).mean(-2) if by_surface else 0.0,
        elements=reflection.shape[-1] // link.surface.sides,
    )
