"""Whether the surface and the power can give what a design asks for."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from risbeam.errors import RisbeamError
from risbeam.physics.channels import Channels, as_array
from risbeam.physics.design import Design, control_of, reflection_at
from risbeam.physics.link import Link
from risbeam.physics.rates import Array
from risbeam.physics.response import TURN, wrapped
from risbeam.physics.scattering import scattering_fault, without_rounding

# Room for single-precision rounding, which is then removed.
FEASIBILITY_TOLERANCE = 1e-4
# Double precision's, which dividing would not remove.
ROUNDING = 1e-14
_IDEAL_HINT = "; if it is made for an ideal surface, add design_for=ideal"


class InfeasibleDesignError(RisbeamError):
    pass


class Setting(NamedTuple):
    """Each element's state, (L, N) each. `level` is None for continuous phases.

    A connected surface has `scattering` in place of all but the flat `reflection`.
    """

    amplitude: Any
    phase: Any
    reflection: np.ndarray
    level: np.ndarray | None
    scattering: np.ndarray | None = None


def checked_precoder(design: Design, channels: Channels, link: Link) -> np.ndarray:
    """Its W (L, [S], M, K R), in double precision and within the power."""
    W = as_array(design.precoder).astype(complex, "C", copy=False)
    batch = (len(channels), channels.shared) if channels.shared else (len(channels),)
    _require_usable("W", W, (*batch, channels.antennas, link.streams(channels.users)))
    power = np.square(W.view(float)).sum(link.power_axes, keepdims=True)
    most = float(power.max())
    if most > 1 + FEASIBILITY_TOLERANCE:
        raise InfeasibleDesignError(f"the method's W uses {most:.4g} times the power allowed")
    return W / np.sqrt(np.maximum(power, 1)) if most > 1 + ROUNDING else W


def amplitude_fault(
    amplitude: Tensor, W: Tensor | None, channels: Channels, link: Link
) -> tuple[int, str] | None:
    """The first sample in which a surface with free amplitudes cannot do this, and why not."""
    amplitude, channels = amplitude.double(), link.normalise(channels.to("cpu").to(torch.cdouble))
    if W is None:
        W = channels.tensors[0].new_zeros(len(channels), channels.antennas, channels.users)
    passive = link.as_passive(channels.elements).surface
    grouped = amplitude[:, passive.members(amplitude.shape[1])]
    uneven = grouped.amax(-1) > grouped.amin(-1) * (1 + FEASIBILITY_TOLERANCE) + ROUNDING
    rules = [
        ((amplitude < 0).any(-1), "an amplitude is negative"),
        (uneven.any(-1), f"amplitudes differ within surface.group={list(passive.group)}"),
        *link.surface.faults(amplitude, W, channels, link),
    ]
    broken = [(int(wrong.nonzero()[0]), rule) for wrong, rule in rules if wrong.any()]
    return min(broken, key=lambda fault: fault[0], default=None)


def checked_setting(design: Design, W: np.ndarray, channels: Channels, link: Link) -> Setting:
    """What the elements do, (L, sides N), if they can."""
    setting = hard_setting(design, channels, link)
    if link.subcarriers and not link.surface.variables:
        # A state may differ from one subcarrier to the next.
        control = control_of(replace(design, phase=torch.from_numpy(setting.phase)), link).cpu()
        return setting._replace(reflection=reflection_at(control, link, channels.elements).numpy())
    if not link.surface.free_amplitudes:
        return setting
    if design.amplitude is None:
        raise InfeasibleDesignError(f"the method gave no amplitude for surface={link.surface.name}")
    amplitude = as_array(design.amplitude.double())
    _require_usable("amplitude", amplitude, setting.phase.shape)
    if fault := amplitude_fault(torch.from_numpy(amplitude), torch.from_numpy(W), channels, link):
        raise InfeasibleDesignError(
            "the method's design for sample {} of a batch: {}".format(*fault)
        )
    return setting._replace(amplitude=amplitude, reflection=amplitude * setting.reflection)


def _require_usable(name: str, values: np.ndarray, shape: tuple[int, ...]) -> None:
    if values.shape != shape:
        raise InfeasibleDesignError(f"the method's {name} has shape {values.shape}, not {shape}")
    if not math.isfinite(abs(values.sum())):
        raise InfeasibleDesignError(f"the method's {name} holds NaN or infinity")


def hard_setting(design: Design, channels: Channels, link: Link) -> Setting:
    """The states that `design` names, or else those that have its phases. It never rounds."""
    if shape := link.surface.scattering_shape(channels.elements):
        return _connected_setting(design, (len(channels), *shape))
    if design.phase.is_complex():
        raise InfeasibleDesignError("the method's phase is complex; give angles, in radians")
    phase = as_array(design.phase if design.phase.dtype is torch.float64 else design.phase.double())
    _require_usable("phase", phase, (len(channels), link.surface.sides * channels.elements))
    link = link.as_passive(channels.elements)
    surface, level = link.surface, _named_levels(design, link.levels)
    if surface.grouped:
        members = surface.members(phase.shape[-1]).numpy()
        differ = level is not None and (level[:, members] != level[:, members[:, :1]]).any()
        if differ or phases_differ(phase[:, members], phase[:, members[:, :1]]).any():
            raise InfeasibleDesignError(
                f"the method's states differ within a block of surface.group={list(surface.group)}"
                + _IDEAL_HINT
            )
    named = level is not None
    if level is None:
        control = control_of(Design(torch.from_numpy(phase)), link)
        control = surface.spread(control, phase.shape[-1])
        amplitude, angle, nearest = link.response.state(control)
        if nearest is None:
            reflection = amplitude.numpy() * np.exp(1j * angle.numpy())
            return Setting(amplitude.numpy(), wrapped(angle).numpy(), reflection, None)
        level = nearest.numpy()
    states = link.response.by_level
    setting = Setting(states.amplitude[level], states.phase[level], states.reflection[level], level)
    if phase.tobytes() == setting.phase.tobytes() or not phases_differ(phase, setting.phase).any():
        return setting
    if named:
        raise InfeasibleDesignError("the method's phases are not those of the levels that it names")
    if link.response.is_table:
        degrees = np.degrees(states.phase).round(3).tolist()
        listed = f"those of surface={surface.name}, {degrees} degrees"
        raise InfeasibleDesignError(f"the method's phases are not among {listed}{_IDEAL_HINT}")
    raise InfeasibleDesignError(f"the method's phases are not on the grid of {link.levels} levels")


def _connected_setting(design: Design, shape: tuple[int, ...]) -> Setting:
    if design.scattering is None:
        raise InfeasibleDesignError("the method gave no scattering; use Design.connected")
    _require_usable("scattering", as_array(design.scattering), shape)
    if fault := scattering_fault(design.scattering):
        raise InfeasibleDesignError(f"the method's design for a batch: {fault}")
    scattering = as_array(without_rounding(design.scattering))
    return Setting(None, None, scattering.reshape(shape[0], -1), None, scattering)


def phases_differ(phase: Array, other: Array) -> Array:
    """Entry by entry: by more than rounding, whole turns aside."""
    return abs((phase - other + math.pi) % TURN - math.pi) > 2 * FEASIBILITY_TOLERANCE


def _named_levels(design: Design, levels: int | None) -> np.ndarray | None:
    if design.level is None or levels is None:
        return None
    level = as_array(design.level)
    usable = level.shape == design.phase.shape and level.dtype.kind in "iu"
    # Unsigned, a negative level is huge.
    if not usable or level.astype(np.uint64).max() >= levels:
        raise InfeasibleDesignError(
            f"the method's level must hold an integer from 0 to {levels - 1} for each phase"
        )
    return level.astype(np.int64, copy=False)
