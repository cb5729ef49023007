"""The elements as the network sees them: coefficients of about unit size around zero.

The true reflection is `centre` + `scale` * coefficient. The centre's paths do not depend on the
design, so they count as a direct link.
"""

import cmath
import functools
import math

import torch
from torch import Tensor

from risbeam.physics.rates import squared_magnitude
from risbeam.physics.response import Response, level_phase, nearest_level

# With this factor the soft choice among four even states is about as steep as the grid's clamp.
STEEPNESS = 2.5
GRID_ROTATIONS, STATE_ROTATIONS = 3, 8
HALF_SIDE = math.sqrt(0.5)


class Elements:
    """From an element's pull x to its coefficient: softly, or on one of its states."""

    def __init__(self, response: Response, device: torch.device) -> None:
        states = response.states()
        self.centre = complex(states.mean())
        self.scale = complex(max(float((states - self.centre).abs().max()), 1e-30))
        self.points = ((states - self.centre) / self.scale).to(device, torch.complex64)
        self.controls = response.controls().to(device)
        # Common turns of an aim that round differently. Without symmetry they span the circle.
        steps = torch.arange(STATE_ROTATIONS, device=device)
        self.rotations = torch.exp(2j * math.pi / STATE_ROTATIONS * steps)

    def soft(self, pull: Tensor) -> Tensor:
        """A point of the states' convex hull, which tends to `hard` as the pull grows."""
        shares = (STEEPNESS * self._reach(pull)).softmax(0)
        parts = shares.flatten(1).T @ torch.view_as_real(self.points)
        return torch.view_as_complex(parts.contiguous()).view(pull.shape)

    def best(self, pull: Tensor) -> Tensor:
        """The state that reaches furthest along the pull."""
        return self.points[self._reach(pull).max(0).indices]

    def hard(self, pull: Tensor) -> Tensor:
        """`best`, with the gradient of `soft`."""
        hard = self.best(pull.detach())
        if not pull.requires_grad:
            return hard
        soft = self.soft(pull)
        return hard + (soft - soft.detach())

    def reflection(self, coefficient: Tensor) -> Tensor:
        return self.centre + self.scale * coefficient

    def control(self, coefficient: Tensor) -> Tensor:
        """The control in radians, in double precision, of a result of `hard`."""
        distance = squared_magnitude(coefficient.detach()[..., None] - self.points)
        return self.controls[distance.argmin(-1)]

    def _reach(self, pull: Tensor) -> Tensor:
        """Re(conj(state) pull), (S, ...): states first, so that reductions run along long rows."""
        parts = torch.view_as_real(pull.resolve_conj()).reshape(-1, 2)
        return (torch.view_as_real(self.points) @ parts.T).view(-1, *pull.shape)


class EvenGrid(Elements):
    """Ideal elements, whose symmetry gives closed forms in place of a list of states."""

    def __init__(self, levels: int | None, device: torch.device | None = None) -> None:
        self.levels, self.spacing = levels, 2 * math.pi / levels if levels else 0
        # The angle of level 0 here. Four levels become a square's corners, which a clamp reaches.
        self.offset = math.pi / 4 if levels == 4 else 0.0
        self.centre, self.scale = 0j, cmath.exp(-1j * self.offset)
        steps = torch.arange(GRID_ROTATIONS, device=device) - GRID_ROTATIONS // 2
        self.rotations = torch.exp(1j * self.spacing * steps / GRID_ROTATIONS)

    def soft(self, pull: Tensor) -> Tensor:
        """From 8 levels on the hull is the unit disc. Without a gradient it overwrites `pull`."""
        if self.levels == 2:
            return pull.real.clamp(-1, 1).to(pull.dtype)
        if self.levels == 4:
            parts = torch.nn.functional.hardtanh(
                torch.view_as_real(pull), -HALF_SIDE, HALF_SIDE, inplace=not pull.requires_grad
            )
            return torch.view_as_complex(parts)
        return pull * squared_magnitude(pull).clamp_min(1).rsqrt()

    def best(self, pull: Tensor) -> Tensor:
        if self.levels == 2:
            return pull.real.new_ones(()).copysign(pull.real).to(pull.dtype)
        if self.levels == 4:
            parts = torch.view_as_real(pull)
            return torch.view_as_complex(parts.new_tensor(HALF_SIDE).copysign(parts))
        if self.levels is None:
            return direction(pull)
        phase = _angle(pull).div_(self.spacing).round_().mul_(self.spacing)
        return torch.complex(phase.cos(), phase.sin())

    def control(self, coefficient: Tensor) -> Tensor:
        phase, levels = _angle(coefficient.detach()) - self.offset, self.levels
        return level_phase(nearest_level(phase, levels), levels) if levels else phase.double()


def direction(values: Tensor) -> Tensor:
    """The complex numbers of size 1 that have these angles."""
    return torch.where(values == 0, 1, values.sgn())


def _angle(values: Tensor) -> Tensor:
    """Faster than `Tensor.angle`, as atan2 is vectorised for contiguous parts."""
    return torch.atan2(values.imag.contiguous(), values.real.contiguous())


# Kept, so that `torch.export` finds them as constants. Training needs them outside inference mode.
@functools.lru_cache(maxsize=16)
@torch.inference_mode(False)
def elements_of(response: Response, device: torch.device) -> Elements:
    return EvenGrid(response.levels, device) if response.ideal else Elements(response, device)
