"""Where the subcarriers lie."""

import torch
from torch import Tensor


def subcarrier_offsets(subcarriers: int, bandwidth: float) -> Tensor:
    """(S,) from the carrier, in the unit of `bandwidth`, and in the FFT's order.

    The carrier comes first, then the upper half of the band, and then the lower half.
    """
    return bandwidth * torch.fft.fftfreq(subcarriers, dtype=torch.float64)
