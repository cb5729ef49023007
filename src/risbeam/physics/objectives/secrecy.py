"""`objective=secrecy`: what the users decode beyond the best of the observers."""

from torch import Tensor
from torch.nn.functional import leaky_relu

from risbeam.physics.objectives import Objective, Outcome

# At the start of an ascent, the slope that leads a user who is overheard towards secrecy.
FIRST_SLOPE = 0.3


class Secrecy(Objective):
    needs_observers = avoids_observers = True

    def value(self, outcome: Outcome) -> Tensor:
        """sum_k q_k max(0, r_k - max_e r_ek), in bit/s/Hz."""
        return self.smoothed(outcome, 1.0)

    def smoothed(self, outcome: Outcome, done: float) -> Tensor:
        lead = outcome.rates - outcome.observer_rates.amax(-2)
        return leaky_relu(lead, FIRST_SLOPE * (1 - done) ** 2) @ outcome.weights
