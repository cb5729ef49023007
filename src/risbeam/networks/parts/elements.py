"""The elements as the network sees them: coefficients of about unit size around zero.

The true reflection is `centre` + `scale` * coefficient. The centre's paths do not depend on the
design, so they count as a direct link.
"""

import cmath
import functools
import math

import torch
from torch import Tensor

from risbeam.networks.parts.grid import (
    grid_offset,
    grid_phase,
    hard_reflection,
    soft_reflection,
    true_reflection,
)
from risbeam.physics.rates import squared_magnitude
from risbeam.physics.response import Response

# With this factor the soft choice among four even states is about as steep as the grid's clamp.
STEEPNESS = 2.5
GRID_ROTATIONS, STATE_ROTATIONS = 3, 8


class EvenGrid:
    """Ideal elements, whose symmetry gives closed forms."""

    centre = 0j

    def __init__(self, levels: int | None) -> None:
        self.levels = levels
        self.scale = cmath.exp(-1j * grid_offset(levels))

    def soft(self, pull: Tensor) -> Tensor:
        return soft_reflection(pull, self.levels)

    def hard(self, pull: Tensor) -> Tensor:
        return hard_reflection(pull, self.levels)

    def reflection(self, coefficient: Tensor) -> Tensor:
        return true_reflection(coefficient, self.levels)

    def control(self, coefficient: Tensor) -> Tensor:
        return grid_phase(coefficient, self.levels)

    def rotations(self, device: torch.device) -> Tensor:
        """Common turns of an aim that round differently."""
        offsets = torch.arange(GRID_ROTATIONS, device=device) - GRID_ROTATIONS // 2
        spacing = 0 if self.levels is None else 2 * math.pi / self.levels
        return torch.exp(1j * spacing * offsets / GRID_ROTATIONS)


class StateSet:
    """Any states. The best for a pull is the one that reaches furthest along it."""

    def __init__(self, response: Response, device: torch.device) -> None:
        states = response.states()
        self.centre = complex(states.mean())
        self.scale = complex(max(float((states - self.centre).abs().max()), 1e-30))
        self.points = ((states - self.centre) / self.scale).to(device, torch.complex64)
        self.controls = response.controls().to(device)

    def soft(self, pull: Tensor) -> Tensor:
        """A point of the states' convex hull, which tends to `hard` as the pull grows."""
        shares = (STEEPNESS * self._reach(pull)).softmax(0)
        parts = shares.flatten(1).T @ torch.view_as_real(self.points)
        return torch.view_as_complex(parts.contiguous()).view(pull.shape)

    def hard(self, pull: Tensor) -> Tensor:
        """The best state, with the gradient of `soft`."""
        hard = self.points[self._reach(pull.detach()).max(0).indices]
        if not pull.requires_grad:
            return hard
        soft = self.soft(pull)
        return hard + (soft - soft.detach())

    def reflection(self, coefficient: Tensor) -> Tensor:
        return self.centre + self.scale * coefficient

    def control(self, coefficient: Tensor) -> Tensor:
        distance = squared_magnitude(coefficient.detach()[..., None] - self.points)
        return self.controls[distance.argmin(-1)]

    def rotations(self, device: torch.device) -> Tensor:
        """Common turns of an aim. Without symmetry they span the circle."""
        steps = torch.arange(STATE_ROTATIONS, device=device)
        return torch.exp(2j * math.pi / STATE_ROTATIONS * steps)

    def _reach(self, pull: Tensor) -> Tensor:
        """Re(conj(state) pull), (S, ...): states first, so that reductions run along long rows."""
        parts = torch.view_as_real(pull.resolve_conj()).reshape(-1, 2)
        return (torch.view_as_real(self.points) @ parts.T).view(-1, *pull.shape)


Elements = EvenGrid | StateSet


# Kept, so that `torch.export` finds them as constants. Training needs them outside inference mode.
@functools.lru_cache(maxsize=16)
@torch.inference_mode(False)
def elements_of(response: Response, device: torch.device) -> Elements:
    return EvenGrid(response.levels) if response.ideal else StateSet(response, device)
