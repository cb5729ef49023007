"""`objective=max_min`: the rate of the weakest user. Weights play no part."""

import torch
from torch import Tensor

from risbeam.physics.objectives import OnRates


class MaxMin(OnRates):
    metric = "min_rate"
    serves_all = True

    def value_of_rates(self, rates: Tensor, weights: Tensor) -> Tensor:
        return rates.amin(-1)

    def floors(self, users: int) -> Tensor:
        """The lowest rate is the common fraction of equal floors that are never enough."""
        return torch.ones(users, dtype=torch.float64)

    def weights(self, given: Tensor) -> Tensor:
        return torch.ones_like(given) / len(given)
