"""Where the subcarriers lie."""

import torch
from torch import Tensor


def subcarrier_offsets(subcarriers: int, bandwidth: float) -> Tensor:
    """(S,) from the carrier, in the unit of `bandwidth`. They rise, with the carrier at S // 2."""
    index = torch.arange(subcarriers, dtype=torch.float64)
    return (index - subcarriers // 2) * bandwidth / subcarriers
