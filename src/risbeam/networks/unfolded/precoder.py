"""W for the phases that were chosen, in double precision."""

import torch
from torch import Tensor

from risbeam.networks.parts.uplink import (
    downlink_precoder,
    rate_slope,
    uplink_gain,
    wanted_share,
)
from risbeam.physics.channels import Channels
from risbeam.physics.csi import effective_error_variance
from risbeam.physics.link import Link
from risbeam.physics.precoders import normalise_power
from risbeam.physics.rates import squared_magnitude

SHARE_STEPS = 2
# Outside this range W is designed for its nearer end, where it is matched or zero-forcing already.
SNR_RANGE = (1e-4, 1e10)


def fit_precoder(
    H: Tensor, share: Tensor, reflection: Tensor, normalised: Channels, link: Link
) -> Tensor:
    """W (L, M, K) at unit power, from shares (K, L), for H of `normalised` under `reflection`."""
    H = H.to(torch.complex128).permute(1, 2, 0).contiguous()
    peak = torch.view_as_real(H.detach()).abs().amax((0, 1)).amax(-1).clamp_min(1e-100)
    limit = peak.clamp(SNR_RANGE[0] ** 0.5, SNR_RANGE[1] ** 0.5) / peak
    H, share = H * limit, share.double()
    weights = link.user_weights(normalised.users).to(H.device)[:, None]
    weights = weights / weights.sum()
    leakage = None
    if link.eta > 0:
        power = None if link.response.ideal else squared_magnitude(reflection.detach())
        variance = effective_error_variance(normalised.to(torch.complex128), link.eta, power)
        leakage = variance.T * limit.clamp_max(1).square()
    for _ in range(SHARE_STEPS):
        share = wanted_share(rate_slope(H, uplink_gain(share, leakage), weights), share, leakage)
    W = downlink_precoder(H, uplink_gain(share, leakage), weights)
    return normalise_power(W.permute(2, 1, 0))
