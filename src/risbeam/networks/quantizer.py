"""The built-in quantizers. Each is written as a user's is; see `register_quantizer`."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn

from risbeam.errors import require
from risbeam.physics.response import Response, level_phase, wrapped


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


class Quantizer(nn.Module):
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

    def metrics(self) -> dict[str, float]:
        """Its parameters, under the names that MLflow shows."""
        thresholds = {f"quantizer/rho_{i}": rho for i, rho in enumerate(self.rho.tolist(), 1)}
        return {"quantizer/a": self.a, "quantizer/c": self.c, **thresholds}

    def _distances(self, x: Tensor) -> Tensor:
        return self.c * (x - self.rho.view(-1, *[1] * x.ndim))


class Staircase(Quantizer):
    """The paper's layer on a surface. Between two states an element follows its `response`."""

    def __init__(self, states: Tensor, c: float, activation: str, response: Response) -> None:
        super().__init__((len(states) - 1).bit_length(), c, activation)
        self.states, self.response = states, response

    def forward(self, angle: Tensor, progress: float = 1.0) -> Tensor:
        if self.training:
            return self.response.reflection(self.control(angle))
        steps = (self.rho <= angle[..., None]).sum(-1)
        return self.states.to(angle.device)[steps % len(self.states)]

    def control(self, x: Tensor) -> Tensor:
        # A table may have fewer states than there are steps; the rest go round again.
        return self.levels / len(self.states) * self.soft(x)

    def aim_at(self, control: Tensor) -> Tensor:
        """The x that the first thresholds round to the state nearest to that control."""
        count = len(self.states)
        return wrapped(control + math.pi / count) * (count / math.tau) - self.levels / 2


class Circle(nn.Module):
    """Outside training, the state that reaches furthest in the direction of the angle."""

    def __init__(self, states: Tensor) -> None:
        super().__init__()
        self.states, centred = states, states - states.mean()
        self.points = torch.view_as_real(centred / centred.abs().max().clamp_min(1e-30))

    def cosines(self, angle: Tensor) -> Tensor:
        """cos(angle - phase_s) as (B, entries): states first, so that sums run along long rows.

        On any other surface than the ideal one, it is how far a state reaches in that direction,
        from the states' mean and in units of the furthest.
        """
        return self.points.to(angle) @ torch.stack([angle.cos(), angle.sin()]).flatten(1)

    def hard(self, angle: Tensor) -> Tensor:
        return self.states.to(angle.device)[self.cosines(angle).max(0).indices].view(angle.shape)

    def mix(self, scores: Tensor, angle: Tensor) -> Tensor:
        """sum_s p_s state_s, shaped like `angle`, for p = softmax(scores)."""
        parts = scores.softmax(0).T @ torch.view_as_real(self.states).to(angle)
        return torch.view_as_complex(parts).view(angle.shape)


class Circular(Circle):
    """Mixes the states with the shares p_s = softmax_s(c cos(angle - phase_s)).

    Unlike the staircase it has no ends, so it has a gradient between the last state and the first.
    """

    def __init__(self, states: Tensor, c: float) -> None:
        super().__init__(states)
        self.c = c

    def forward(self, angle: Tensor, progress: float) -> Tensor:
        return self.mix(self.c * self.cosines(angle), angle) if self.training else self.hard(angle)

    def f_cons(self, angle: Tensor) -> Tensor:
        """1 - sum_s p_s^2: 0 on one state, and 1/2 half way between two."""
        return 1 - (self.c * self.cosines(angle)).softmax(0).square().sum(0).view(angle.shape)


class Gumbel(Circular):
    """The shares are softmax_s((c cos(angle - phase_s) + g_s) / t), with Gumbel noise g.

    The temperature t falls geometrically from `start` to `end` over the training (E. Jang, S. Gu
    and B. Poole, "Categorical reparameterization with Gumbel-softmax", ICLR 2017).
    """

    def __init__(self, states: Tensor, c: float, start: float = 2.0, end: float = 0.5) -> None:
        super().__init__(states, c)
        for key, value in {"start": start, "end": end}.items():
            usable = isinstance(value, float) and 0 < value < math.inf
            require(usable, f"model.quantizer_options.{key}", "a temperature above zero", value)
        self.start, self.end = start, end

    def forward(self, angle: Tensor, progress: float) -> Tensor:
        if not self.training:
            return self.hard(angle)
        scores = self.c * self.cosines(angle)
        noise = -(-torch.rand_like(scores).clamp_min(1e-20).log()).log()
        return self.mix(
            (scores + noise) / (self.start * (self.end / self.start) ** progress), angle
        )


class StraightThrough(Circle):
    """Always a state, with the gradient that exp(j angle) would have.

    After Y. Bengio, N. Leonard and A. Courville, arXiv:1308.3432, 2013.
    """

    def forward(self, angle: Tensor, progress: float) -> Tensor:
        if not self.training:
            return self.hard(angle)
        free = torch.complex(angle.cos(), angle.sin())
        return self.hard(angle).to(free.dtype) + (free - free.detach())
