"""From an element's pull x to its reflection coefficient, softly or on the grid of phases."""

import cmath
import math

import torch
from torch import Tensor

from risbeam.physics.rates import squared_magnitude
from risbeam.physics.response import level_phase, nearest_level

HALF_SIDE = math.sqrt(0.5)


def grid_offset(levels: int | None) -> float:
    """The angle of level 0 here. Four levels become a square's corners, which a clamp reaches."""
    return math.pi / 4 if levels == 4 else 0.0


def soft_reflection(pull: Tensor, levels: int | None) -> Tensor:
    """The closest point of the grid's convex hull; from 8 levels on, of the unit disc.

    Where no gradient is needed it may overwrite `pull`, the largest array of a step.
    """
    if levels == 2:
        return pull.real.clamp(-1, 1).to(pull.dtype)
    if levels == 4:
        parts = torch.nn.functional.hardtanh(
            torch.view_as_real(pull), -HALF_SIDE, HALF_SIDE, inplace=not pull.requires_grad
        )
        return torch.view_as_complex(parts)
    return pull * squared_magnitude(pull).clamp_min(1).rsqrt()


def hard_reflection(pull: Tensor, levels: int | None) -> Tensor:
    """The closest point of the grid, with the gradient of `soft_reflection`."""
    hard = _closest_on_grid(pull.detach(), levels)
    if not pull.requires_grad:
        return hard
    soft = soft_reflection(pull, levels)
    return hard + (soft - soft.detach())


def true_reflection(reflection: Tensor, levels: int | None) -> Tensor:
    """exp(j phase): the coefficients with `grid_offset` taken out."""
    return reflection * cmath.exp(-1j * grid_offset(levels))


def grid_phase(reflection: Tensor, levels: int | None) -> Tensor:
    """The phase in radians, in double precision, of a result of `hard_reflection`."""
    phase = _angle(reflection.detach()) - grid_offset(levels)
    return phase.double() if levels is None else level_phase(nearest_level(phase, levels), levels)


def _closest_on_grid(pull: Tensor, levels: int | None) -> Tensor:
    if levels == 2:
        return pull.real.new_ones(()).copysign(pull.real).to(pull.dtype)
    if levels == 4:
        parts = torch.view_as_real(pull)
        return torch.view_as_complex(parts.new_tensor(HALF_SIDE).copysign(parts))
    if levels is None:
        return torch.where(pull == 0, 1, pull.sgn())
    spacing = 2 * math.pi / levels
    phase = _angle(pull).div_(spacing).round_().mul_(spacing)
    return torch.complex(phase.cos(), phase.sin())


def _angle(values: Tensor) -> Tensor:
    """Faster than `Tensor.angle`, as atan2 is vectorised for contiguous parts."""
    return torch.atan2(values.imag.contiguous(), values.real.contiguous())
