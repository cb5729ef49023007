"""The paper's quantization layer and a circular one, their hard forms, and the penalty f_cons."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn

from risbeam.errors import require
from risbeam.physics.response import Response, level_phase, wrapped

# The c with which a continuous element that has losses finds its best phase for a direction.
CONTINUOUS_C = 30.0


class SoftStep(NamedTuple):
    """A smooth rise from 0 to 2 around u = 0, and its derivative."""

    value: Callable[[Tensor], Tensor]
    slope: Callable[[Tensor], Tensor]


SOFT_STEPS = {
    "tanh": SoftStep(lambda u: u.tanh() + 1, lambda u: 1 - u.tanh().square()),
    "sigmoid": SoftStep(lambda u: 2 * u.sigmoid(), lambda u: 2 * u.sigmoid() * (-u).sigmoid()),
    "arctan": SoftStep(
        lambda u: 1 + 2 / math.pi * u.atan(), lambda u: 2 / math.pi / (1 + u.square())
    ),
}


class PhaseLayer(nn.Module):
    """DQNN's last layer: from one number x (L, C) for each group to the surface's `response`.

    This one is for continuous phases. A quantizer overrides what it changes.
    """

    def relaxed(self, x: Tensor, response: Response) -> tuple[Tensor, Tensor]:
        """The controls and the reflection coefficients in training, both with a gradient."""
        return x, response.reflection(x)

    def decided(self, x: Tensor, response: Response) -> Tensor:
        """The controls that are scored."""
        return x

    def penalty(self, x: Tensor, response: Response) -> Tensor:
        """I-DQNN's f_cons, shaped like x."""
        return torch.zeros_like(x)

    def aim_at(self, direction: Tensor, response: Response) -> Tensor:
        """The x with which each group reflects in that `direction`, as far as it can."""
        if response.levels or response.ideal:
            return direction
        return _mix(CONTINUOUS_C * _cosines(direction, response), direction, response).angle()

    def metrics(self) -> dict[str, float]:
        """Its parameters, under the names that MLflow shows."""
        return {}


class Quantizer(PhaseLayer):
    """B - 1 learned thresholds rho, with fixed steepness c and amplitude a = pi / B.

    Called as a layer it gives soft phases in training, and hard ones otherwise.
    """

    def __init__(self, bits: int, c: float = 1.0, activation: str = "tanh") -> None:
        super().__init__()
        require(bits is not None, "system.bits", "1 to 4 for a network with a Quantizer", bits)
        known = f"one of {', '.join(SOFT_STEPS)}"
        require(activation in SOFT_STEPS, "a Quantizer's activation", known, activation)
        self.levels = 2**bits
        self.a = math.pi / self.levels
        self.c = c
        self.activation = activation
        self.rho = nn.Parameter(torch.arange(1.0, self.levels) - self.levels / 2)

    def forward(self, x: Tensor) -> Tensor:
        return self.soft(x) if self.training else self.hard(x).to(x.dtype)

    def soft(self, x: Tensor) -> Tensor:
        """Q_A(x) = sum_i a [tanh(c (x - rho_i)) + 1], in radians, shaped like x."""
        return self.a * SOFT_STEPS[self.activation].value(self._distances(x)).sum(0)

    def hard(self, x: Tensor) -> Tensor:
        """(2 pi / B) #{i : rho_i <= x}. Counting stays right when thresholds cross."""
        return level_phase((self.rho <= x[..., None]).sum(-1), self.levels)

    def f_cons(self, x: Tensor) -> Tensor:
        """The slope of Q_A with each c (x - rho_i) squashed by tanh, shaped like x.

        For tanh steps this is the paper's sum_i 4 a c / (e^t + e^-t)^2, t = tanh(c (x - rho_i)).
        """
        squashed = self._distances(x).tanh()
        return self.a * self.c * SOFT_STEPS[self.activation].slope(squashed).sum(0)

    def relaxed(self, x: Tensor, response: Response) -> tuple[Tensor, Tensor]:
        # A table may have fewer states than there are steps; the rest go round again.
        return super().relaxed(self.levels / (response.levels or 1) * self.soft(x), response)

    def decided(self, x: Tensor, response: Response) -> Tensor:
        return self.levels / (response.levels or 1) * self.hard(x)

    def penalty(self, x: Tensor, response: Response) -> Tensor:
        return self.f_cons(x)

    def aim_at(self, direction: Tensor, response: Response) -> Tensor:
        """The x that the first thresholds round to the state nearest to that direction."""
        control, states = response.control_of_phase(direction), response.levels or 1
        return wrapped(control + math.pi / states) * (states / math.tau) - self.levels / 2

    def metrics(self) -> dict[str, float]:
        thresholds = {f"quantizer/rho_{i}": rho for i, rho in enumerate(self.rho.tolist(), 1)}
        return {"quantizer/a": self.a, "quantizer/c": self.c, **thresholds}

    def _distances(self, x: Tensor) -> Tensor:
        return self.c * (x - self.rho.view(-1, *[1] * x.ndim))


class CircularQuantizer(PhaseLayer):
    """Mixes the states with the shares p_s = softmax_s(c cos(x - phase_s)), for an angle x.

    Unlike the staircase it has no ends, so it has a gradient between the last state and the first.
    On any other surface than the ideal one, the cosine is how far a state reaches in the direction
    x, from the states' mean and in units of the furthest.
    """

    def __init__(self, c: float) -> None:
        super().__init__()
        self.c = c

    def relaxed(self, x: Tensor, response: Response) -> tuple[Tensor, Tensor]:
        if not response.levels:
            return super().relaxed(x, response)
        return response.control_of_phase(x), _mix(self.c * _cosines(x, response), x, response)

    def decided(self, x: Tensor, response: Response) -> Tensor:
        """The controls of the states with the largest share."""
        if not response.levels:
            return x
        return response.controls().to(x.device)[_cosines(x, response).max(0).indices].view(x.shape)

    def penalty(self, x: Tensor, response: Response) -> Tensor:
        """1 - sum_s p_s^2: 0 on one state, and 1/2 half way between two."""
        if not response.levels:
            return super().penalty(x, response)
        return 1 - (self.c * _cosines(x, response)).softmax(0).square().sum(0).view(x.shape)

    def metrics(self) -> dict[str, float]:
        return {"quantizer/c": self.c}


def _mix(scores: Tensor, x: Tensor, response: Response) -> Tensor:
    """sum_s p_s state_s, shaped like x, for p = softmax(scores)."""
    parts = scores.softmax(0).T @ torch.view_as_real(response.states()).to(x)
    return torch.view_as_complex(parts).view(x.shape)


def _cosines(x: Tensor, response: Response) -> Tensor:
    """(B, entries of x): states first, so that reductions run along long rows."""
    states = response.states()
    states = states - states.mean()
    points = torch.view_as_real(states / states.abs().max().clamp_min(1e-30)).to(x)
    return points @ torch.stack([x.cos(), x.sin()]).flatten(1)
