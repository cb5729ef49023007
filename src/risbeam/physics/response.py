"""How an element answers its control.

A *control* is an angle, and a surface's B states sit at the controls 2 pi i / B. On the ideal and
the varactor surface it is the phase itself. A table's states take those places in order of phase,
and between them amplitude and phase run in straight lines, which gives gradients a path from one
state to the next. So every method works on one even grid, whatever the surface.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from risbeam.physics.surface import Surface

TURN = 2 * math.pi
# Methods that choose among states give a continuous varactor this many; rounding costs 0.004 dB.
CONTINUOUS_STATES = 64


def nearest_level(phase: Tensor, levels: int) -> Tensor:
    """The index, 0 to B - 1, of the closest phase on the grid."""
    return torch.round(phase * (levels / TURN)).long() % levels


def level_phase(level: Tensor, levels: int) -> Tensor:
    """2 pi level / B, in double precision."""
    return level.double() * (TURN / levels)


def wrapped(phase: Tensor) -> Tensor:
    """Into [0, 2 pi). Twice, since the remainder of a tiny negative angle rounds up to 2 pi."""
    return phase % TURN % TURN


class _Table(NamedTuple):
    """States in order of phase, the stronger of equals first, and then the first a turn later."""

    level: NDArray[np.int64]
    amplitude: NDArray[np.float64]
    phase: NDArray[np.float64]


class States(NamedTuple):
    """Each is (B,), in the order given."""

    amplitude: NDArray[np.float64]
    phase: NDArray[np.float64]
    reflection: NDArray[np.complex128]


@dataclass(frozen=True)
class Response:
    """The elements of `surface`, with B = `levels` states, or None for continuous phases."""

    surface: Surface
    levels: int | None

    @property
    def ideal(self) -> bool:
        """Whether the elements are lossless and on an even grid; they may still be grouped."""
        return self.surface.name == "ideal"

    def polar(self, control: Tensor) -> tuple[Tensor, Tensor]:
        """Amplitude and phase at any `control`, shaped like it; differentiable."""
        surface = self.surface
        if self.ideal:
            return torch.ones_like(control), control
        if surface.name == "varactor":
            # The floor keeps the gradient finite at the bottom of the dip when k < 1.
            height = (((control - surface.shift).sin() + 1) / 2).clamp_min(1e-30)
            return (1 - surface.a) * height**surface.k + surface.a, control
        position = wrapped(control) * (self._count / TURN)
        below = position.detach().nan_to_num().long().clamp_max(self._count - 1)
        amplitude, phase = (
            torch.lerp(column[below], column[below + 1], position - below)
            for column in map(control.new_tensor, self._table[1:])
        )
        return amplitude, phase

    def reflection(self, control: Tensor) -> Tensor:
        """The reflection coefficient at any `control`, shaped like it; differentiable."""
        if self.ideal:
            return torch.complex(control.cos(), control.sin())
        amplitude, phase = self.polar(control)
        return torch.complex(amplitude * phase.cos(), amplitude * phase.sin())

    def on_grid(self, control: Tensor) -> Tensor:
        """The nearest control at which there is a state."""
        levels = self.levels
        return control if levels is None else level_phase(nearest_level(control, levels), levels)

    def state(self, control: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        """The nearest state's amplitude and phase, and its level in the order given."""
        if self.levels is None:
            return *self.polar(control), None
        place = nearest_level(control, self.levels)
        if self.surface.name != "table":
            return *self.polar(level_phase(place, self.levels)), place
        level, amplitude, phase = (
            torch.tensor(column, device=control.device)[place] for column in self._table
        )
        return amplitude, phase, level

    def control_of_level(self, level: Tensor) -> Tensor:
        """The control of each state, named by its place in the order given."""
        if self.surface.name == "table":
            level = torch.tensor(self._table.level[:-1].argsort(), device=level.device)[level]
        return level_phase(level, self._count)

    def control_of_phase(self, phase: Tensor) -> Tensor:
        """The control that gives `phase`, on a state or between two; differentiable."""
        if self.surface.name != "table":
            return phase
        knots = phase.new_tensor(self._table.phase)
        phase = knots[0] + wrapped(phase - knots[0])
        above = torch.bucketize(phase.detach().contiguous(), knots, right=True)
        below = above.clamp(1, self._count) - 1
        share = (phase - knots[below]) / (knots[below + 1] - knots[below]).clamp_min(1e-12)
        return (below + share) * (TURN / self._count)

    def control_nearest(self, phase: Tensor) -> Tensor:
        """The control of the state nearest in phase; of states with one phase, the strongest."""
        if self.surface.name != "table":
            return self.on_grid(phase)
        knots = torch.tensor(self._table.phase[:-1], device=phase.device)
        closeness = (phase.double()[..., None] - knots).cos()
        return level_phase(closeness.argmax(-1), self._count)

    def controls(self) -> Tensor:
        """(S,), those of all the states; for continuous phases, a fine grid."""
        return level_phase(torch.arange(self._count), self._count)

    def states(self) -> Tensor:
        """(S,), the reflection at each of `controls`."""
        return self.reflection(self.controls())

    def control_along(self, pull: Tensor) -> Tensor:
        """The control of the state r that makes Re(r pull) largest."""
        return level_phase((pull[..., None] * self.states()).real.argmax(-1), self._count)

    @cached_property
    def by_level(self) -> States:
        control = self.control_of_level(torch.arange(self._count))
        amplitude, phase = (part.numpy() for part in self.state(control)[:2])
        return States(amplitude, phase, amplitude * np.exp(1j * phase))

    @cached_property
    def peak_amplitude(self) -> float:
        return 1.0 if self.ideal else float(self.states().abs().max())

    @cached_property
    def typical_power(self) -> float:
        """The mean |r|^2 of a surface that lines up paths of random phase."""
        pulls = torch.exp(1j * level_phase(torch.arange(360) + 0.5, 360))
        return float(self.polar(self.control_along(pulls))[0].square().mean())

    @property
    def _count(self) -> int:
        return self.levels or CONTINUOUS_STATES

    @cached_property
    def _table(self) -> _Table:
        amplitude = 10 ** (np.array(self.surface.gain_db) / 20)
        phase = np.radians(np.array(self.surface.phase_deg) % 360 % 360)
        order = np.lexsort((-amplitude, phase))
        level = np.append(order, order[0])
        return _Table(level, amplitude[level], np.append(phase[order], phase[order[0]] + TURN))
