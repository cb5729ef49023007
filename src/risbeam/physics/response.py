"""How an element answers its control.

A *control* is an angle, and a surface's B states sit at the controls 2 pi i / B. On the ideal and
the varactor surface it is the phase itself. A table's states take those places in order of phase,
and between them amplitude and phase run in straight lines, which gives gradients a path from one
state to the next. So every method works on one even grid, whatever the surface.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

from risbeam.errors import InputError, PluginError
from risbeam.extensions.registry import blaming

TURN = 2 * math.pi
# Methods that choose among states give a continuous varactor this many; rounding costs 0.004 dB.
CONTINUOUS_STATES = 64
# A user's surface with continuous phases is checked at this many.
PHASES_CHECKED = 720


def nearest_level(phase: Tensor, levels: int) -> Tensor:
    """The index, 0 to B - 1, of the closest phase on the grid."""
    return torch.round(phase * (levels / TURN)).long() % levels


def level_phase(level: Tensor, levels: int) -> Tensor:
    """2 pi level / B, in double precision."""
    return level.double() * (TURN / levels)


def wrapped(phase: Tensor) -> Tensor:
    """Into [0, 2 pi). Twice, since the remainder of a tiny negative angle rounds up to 2 pi."""
    return phase % TURN % TURN


class States(NamedTuple):
    """Each is (B,), in the order given."""

    amplitude: NDArray[np.float64]
    phase: NDArray[np.float64]
    reflection: NDArray[np.complex128]


class Response:
    """Elements whose phase is their control, with B = `levels` states, or None for any phase.

    `amplitude(phase)` is differentiable. Without it the elements are ideal.
    """

    is_table = False

    def __init__(
        self, levels: int | None, amplitude: Callable[[Tensor], Tensor] | None = None
    ) -> None:
        self.levels = levels
        self._amplitude = amplitude
        # Lossless and on an even grid; they may still be grouped.
        self.ideal = amplitude is None and not self.is_table

    def polar(self, control: Tensor) -> tuple[Tensor, Tensor]:
        """Amplitude and phase at any `control`, shaped like it; differentiable."""
        return (self._amplitude or torch.ones_like)(control), control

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
        return *self.polar(level_phase(place, self.levels)), place

    def control_of_level(self, level: Tensor) -> Tensor:
        """The control of each state, named by its place in the order given."""
        return level_phase(level, self._count)

    def control_of_phase(self, phase: Tensor) -> Tensor:
        """The control that gives `phase`, on a state or between two; differentiable."""
        return phase

    def control_nearest(self, phase: Tensor) -> Tensor:
        """The control of the state nearest in phase; of states with one phase, the strongest."""
        return self.on_grid(phase)

    def controls(self) -> Tensor:
        """(S,), those of all the states; for continuous phases, a fine grid."""
        return level_phase(torch.arange(self._count), self._count)

    def states(self) -> Tensor:
        """(S,), the reflection at each of `controls`."""
        return self.reflection(self.controls())

    def control_along(self, pull: Tensor) -> Tensor:
        """The control of the state r that makes Re(r pull) largest."""
        return level_phase((pull[..., None] * self.states()).real.argmax(-1), self._count)

    @functools.cached_property
    def by_level(self) -> States:
        control = self.control_of_level(torch.arange(self._count))
        amplitude, phase = (part.numpy() for part in self.state(control)[:2])
        return States(amplitude, phase, amplitude * np.exp(1j * phase))

    @functools.cached_property
    def peak_amplitude(self) -> float:
        return 1.0 if self.ideal else float(self.states().abs().max())

    @functools.cached_property
    def typical_power(self) -> float:
        """The mean |r|^2 of a surface that lines up paths of random phase."""
        pulls = torch.exp(1j * level_phase(torch.arange(360) + 0.5, 360))
        return float(self.polar(self.control_along(pulls))[0].square().mean())

    @property
    def _count(self) -> int:
        return self.levels or CONTINUOUS_STATES


class TableResponse(Response):
    """Elements with any list of states, each an `amplitude` and a `phase` in [0, 2 pi)."""

    is_table = True

    def __init__(self, amplitude: ArrayLike, phase: ArrayLike) -> None:
        amplitude, phase = np.asarray(amplitude), np.asarray(phase)
        super().__init__(len(phase))
        # In order of phase, the stronger of equals first, and then the first a turn later.
        order = np.lexsort((-amplitude, phase))
        self._levels = np.append(order, order[0])
        self._amplitudes = amplitude[self._levels]
        self._phases = np.append(phase[order], phase[order[0]] + TURN)

    def polar(self, control: Tensor) -> tuple[Tensor, Tensor]:
        amplitude, phase = self._between(control, self._amplitudes, self._phases)
        return amplitude, phase

    def reflections(self, control: Tensor, amplitude: np.ndarray, turn: np.ndarray) -> Tensor:
        """(..., C, S), where the states have `amplitude` and are further turned by `turn`.

        Both are (B, S), in the order given.
        """
        phases = self._phases[:, None] + turn[self._levels]
        size, phase = self._between(control, amplitude[self._levels], phases)
        return torch.complex(size * phase.cos(), size * phase.sin())

    def _between(self, control: Tensor, *columns: np.ndarray) -> list[Tensor]:
        position = wrapped(control) * (self._count / TURN)
        below = position.detach().nan_to_num().long().clamp_max(self._count - 1)
        share = (position - below)[(..., *[None] * (columns[0].ndim - 1))]
        return [x[below].lerp(x[below + 1], share) for x in map(control.new_tensor, columns)]

    def state(self, control: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        place = nearest_level(control, self._count)
        amplitude, phase, level = (
            torch.tensor(column, device=control.device)[place]
            for column in (self._amplitudes, self._phases, self._levels)
        )
        return amplitude, phase, level

    def control_of_level(self, level: Tensor) -> Tensor:
        place = torch.tensor(self._levels[:-1].argsort(), device=level.device)[level]
        return level_phase(place, self._count)

    def control_of_phase(self, phase: Tensor) -> Tensor:
        knots = phase.new_tensor(self._phases)
        phase = knots[0] + wrapped(phase - knots[0])
        above = torch.bucketize(phase.detach().contiguous(), knots, right=True)
        below = above.clamp(1, self._count) - 1
        share = (phase - knots[below]) / (knots[below + 1] - knots[below]).clamp_min(1e-12)
        return (below + share) * (TURN / self._count)

    def control_nearest(self, phase: Tensor) -> Tensor:
        knots = torch.tensor(self._phases[:-1], device=phase.device)
        closeness = (phase.double()[..., None] - knots).cos()
        return level_phase(closeness.argmax(-1), self._count)


@functools.cache
def ideal_response(levels: int | None) -> Response:
    """Always the same object, because solvers keep their lanes for each response."""
    return Response(levels)


def response_of(reflection: Callable[[Tensor], Tensor], levels: int | None, who: str) -> Response:
    """From a user's `reflection(phase)`, which is checked here."""
    count = levels or PHASES_CHECKED
    asked = level_phase(torch.arange(count), count)
    states = _checked_reflection(reflection, who, asked).detach()
    if not states.isfinite().all() or not 0 < states.abs().max() <= 1 + 1e-6:
        raise PluginError(
            f"{who} must give amplitudes of at most 1, and not all zero, but the largest is "
            f"{float(states.abs().max()):.4g}; if it amplifies, put that gain in Hr"
        )
    # A state that reflects nothing has no phase of its own.
    error = torch.where(states.abs() > 1e-9, states * torch.exp(-1j * asked), 1).angle()
    if levels is not None:
        return TableResponse(states.abs(), wrapped(asked + error.round(decimals=12)))
    if error.abs().max() > 1e-5:
        raise InputError(
            f"{who} turns the phase that is asked of it, so it needs discrete states: set "
            "system.bits, or write its amplitude as a function of the phase that it gives"
        )
    return Response(None, lambda at: _checked_reflection(reflection, who, wrapped(at)).abs().to(at))


def _checked_reflection(reflection: Callable[[Tensor], Tensor], who: str, phase: Tensor) -> Tensor:
    with blaming(who):
        found = torch.as_tensor(reflection(phase))
    if found.shape != phase.shape or not found.is_complex():
        raise PluginError(
            f"{who} must return a complex coefficient for each phase, such as "
            f"amplitude * torch.exp(1j * phase), not {found.dtype} {tuple(found.shape)}"
        )
    return found
