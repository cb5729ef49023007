"""`objective=min_rates`: the weighted sum rate, once each user has `qos.min_rates`."""

import torch
from torch import Tensor

from risbeam.physics.objectives import OnRates, WithMinRates


class MinRates(WithMinRates, OnRates):
    metric = "wsr"
    trains_on_sum_rate = floors_are_enough = True

    def value_of_rates(self, rates: Tensor, weights: Tensor) -> Tensor:
        """Where floors are missed, the WSR of their common fraction that is met, which is less."""
        weights = weights.to(rates)
        if not any(self.min_rates or ()):
            return rates @ weights
        floors = rates.new_tensor(self.min_rates)
        fraction = (rates[..., floors > 0] / floors[floors > 0]).amin(-1)
        # Floors on users of no weight must still count.
        worth = floors @ weights + 1e-9
        return torch.where(fraction >= 1, rates @ weights + 1e-9, fraction * worth)
