"""DQNN's last layer: the table of quantizers, and how a network calls any of them."""

import math
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import Any

import torch
from torch import Tensor, nn

from risbeam.errors import InputError, PluginError
from risbeam.extensions.registry import Registry, blaming
from risbeam.networks.quantizer import Circle, Staircase
from risbeam.physics.response import Response
from risbeam.physics.seeds import global_random_state

STAIRCASE = "staircase"
# The c with which a continuous element that has losses finds its best phase for a direction.
CONTINUOUS_C = 30.0
# How far a user's answer may lie from a state, for rounding.
STATE_TOLERANCE = 1e-4
# Of a larger parameter, MLflow gets the norm.
LOGGED_ENTRIES = 16

QUANTIZERS = Registry(
    "model.quantizer",
    "model.quantizer_options",
    inputs=1,
    built_in={
        name: f"risbeam.networks.quantizer:{name.title().replace('_', '')}"
        for name in (STAIRCASE, "circular", "straight_through", "gumbel")
    },
)


def register_quantizer(name: str, factory: Callable[..., nn.Module]) -> None:
    """Make `factory(states, **options)` available as `model.quantizer=name`.

    It gets the surface's complex states (B,), and `model.c` if it has an argument `c`. Its module's
    `forward(angle, progress)` gives a complex reflection shaped like `angle` (L, N), and outside
    training one of the states. `progress` runs from 0 to 1. An optional `f_cons(angle)` is I-DQNN's
    penalty.
    """
    QUANTIZERS.add(name, factory)


def completed_options(name: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Its options, with their defaults. Arguments that risbeam gives are not among them."""
    supplied = ("c", "activation", "response") if name == STAIRCASE else ("c",)
    for key in (key for key in supplied if key in given):
        raise InputError(f"model.quantizer_options.{key} is not an option; risbeam gives it")
    QUANTIZERS.check_options(name, given)
    options = QUANTIZERS.complete(name, dict.fromkeys(supplied) | dict(given))
    return {key: value for key, value in options.items() if key not in supplied}


class PhaseLayer:
    """From one number x (L, C) for each group to the surface. This one is for continuous phases."""

    module: nn.Module | None = None

    def __init__(self, response: Response) -> None:
        self.response = response

    def relaxed(self, x: Tensor, progress: float) -> tuple[Tensor, Tensor]:
        """The controls and the reflection coefficients in training, both with a gradient."""
        return x, self.response.reflection(x)

    def decided(self, x: Tensor) -> Tensor:
        """The controls that are scored."""
        return x

    def penalty(self, x: Tensor) -> Tensor:
        """The mean of I-DQNN's f_cons."""
        return x.new_zeros(())

    def aim_at(self, direction: Tensor, response: Response) -> Tensor:
        """The x with which each group reflects in that `direction`, as far as it can."""
        if response.ideal:
            return direction
        circle = Circle(response.states())
        return circle.mix(CONTINUOUS_C * circle.cosines(direction), direction).angle()

    def metrics(self) -> dict[str, float]:
        """Its parameters, under the names that MLflow shows."""
        return {}


class QuantizedLayer(PhaseLayer):
    """Builds the quantizer `name` for the states of `response`, and checks what it returns."""

    module: nn.Module

    def __init__(self, response: Response, name: str, options: dict[str, Any]) -> None:
        super().__init__(response)
        self.subject, self.c = f"model.quantizer={name}", options.get("c")
        self.is_own = not QUANTIZERS.is_built_in(name)
        # With real numbers, even in the outline of a network.
        with torch.device("cpu"), blaming(self.subject):
            self.states = response.states()
            # A user's get the precision of their angles.
            states = self.states.to(torch.complex64) if self.is_own else self.states
            self.module = QUANTIZERS.get(name)(states, **options)
        if not isinstance(self.module, nn.Module):
            raise PluginError(f"{self.subject} must be a torch.nn.Module")

    def relaxed(self, x: Tensor, progress: float) -> tuple[Tensor, Tensor]:
        reflection = self.reflection(x, soft=True, progress=progress)
        if x.requires_grad and not reflection.requires_grad:
            raise PluginError(f"{self.subject} returned a reflection that has no gradient")
        if isinstance(self.module, Staircase):
            return self.module.control(x), reflection
        return self.response.control_of_phase(x), reflection

    def decided(self, x: Tensor) -> Tensor:
        found = torch.view_as_real(self.reflection(x, soft=False)).flatten(0, -2).T
        states = torch.view_as_real(self.states).to(found).T[..., None]
        nearest = ((found[0] - states[0]).square() + (found[1] - states[1]).square()).min(0)
        checks = self.is_own and not torch.compiler.is_exporting()
        if checks and not (nearest.values[x.flatten().isfinite()] < STATE_TOLERANCE**2).all():
            raise PluginError(f"{self.subject} must return one of its states outside training")
        return self.response.controls().to(x.device)[nearest.indices].view(x.shape)

    def reflection(self, x: Tensor, soft: bool, progress: float = 1.0) -> Tensor:
        """Its answer as in training if `soft`. Only a training draws new noise or moves buffers."""
        module, was_training = self.module, self.module.training
        is_free = (soft and was_training) or torch.compiler.is_exporting()
        copies = {} if is_free else {name: kept.clone() for name, kept in module.named_buffers()}
        is_seeded = not is_free and (soft or self.is_own)
        module.train(soft)
        try:
            with blaming(self.subject), global_random_state(0) if is_seeded else nullcontext():
                found = torch.func.functional_call(module, copies, (x, progress))
        finally:
            module.train(was_training)
        if not (isinstance(found, Tensor) and found.is_complex() and found.shape == x.shape):
            given = f"{found.dtype} {tuple(found.shape)}" if torch.is_tensor(found) else type(found)
            raise PluginError(f"{self.subject} must return complex {tuple(x.shape)}, not {given}")
        return found.resolve_conj().to(torch.promote_types(x.dtype, torch.complex64))

    def penalty(self, x: Tensor) -> Tensor:
        f_cons = getattr(self.module, "f_cons", None)
        with blaming(f"f_cons of {self.subject}"):
            return f_cons(x).mean() if f_cons else super().penalty(x)

    def aim_at(self, direction: Tensor, response: Response) -> Tensor:
        if isinstance(self.module, Staircase):
            return self.module.aim_at(response.control_of_phase(direction))
        return direction

    def metrics(self) -> dict[str, float]:
        if isinstance(self.module, Staircase):
            return self.module.metrics()
        found = {} if self.c is None else {"c": self.c}
        for name, weights in self.module.named_parameters():
            values = weights.detach().abs() if weights.is_complex() else weights.detach()
            if values.numel() > LOGGED_ENTRIES:
                found[f"{name}_norm"] = float(values.norm())
            elif values.ndim:
                found |= {f"{name}_{i}": v for i, v in enumerate(values.flatten().tolist(), 1)}
            else:
                found[name] = float(values)
        return {f"quantizer/{name}": value for name, value in found.items()}


def spread_angles(rows: int, groups: int) -> Tensor:
    """(rows, groups), evenly over two turns by the golden ratio, to try a quantizer on."""
    shares = torch.arange(1, rows * groups + 1, dtype=torch.float64) * (math.sqrt(5) - 1) / 2 % 1
    return (math.tau * (2 * shares - 1)).float().view(rows, groups)
