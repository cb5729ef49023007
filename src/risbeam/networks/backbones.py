"""Backbones map standardised features (L, inputs) to raw outputs (L, H), H = N + 2KM."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from risbeam.errors import InputError, PluginError, require, require_within_limit
from risbeam.extensions.registry import Registry

PAPER_BACKBONE, EQUIVARIANT = "paper", "equivariant"
# Units in each hidden layer, per output.
HIDDEN_MULTIPLES = (32, 16, 8, 4)
MAX_WIDTH = 4096


class PaperBackbone(nn.Module):
    """Dense layers of 32H, 16H, 8H, 4H and H units; `width` scales the hidden ones."""

    def __init__(self, inputs: int, outputs: int, width: float = 1.0) -> None:
        super().__init__()
        require(width > 0, "model.backbone_options.width", "above zero", width)
        require_within_limit("model.backbone_options.width", width, MAX_WIDTH)
        sizes = [inputs, *(max(1, round(width * times * outputs)) for times in HIDDEN_MULTIPLES)]
        self.hidden = nn.Sequential()
        for fan_in, units in pairwise(sizes):
            self.hidden.extend([nn.Linear(fan_in, units), nn.BatchNorm1d(units), nn.ReLU(True)])
        self.output = nn.Linear(sizes[-1], outputs)

    def forward(self, features: Tensor) -> Tensor:
        hidden = self.hidden(features)
        # bfloat16 is too coarse for the input of a steep quantizer.
        with torch.autocast(features.device.type, enabled=False):
            return self.output(hidden.float())


BACKBONES = Registry(
    "model.backbone",
    "model.backbone_options",
    inputs=2,
    built_in={
        PAPER_BACKBONE: f"{__name__}:PaperBackbone",
        EQUIVARIANT: "risbeam.networks.equivariant:EquivariantBackbone",
    },
)


def register_backbone(name: str, factory: Callable[..., nn.Module]) -> None:
    """Make `factory(inputs, outputs, **options)` available as `model.backbone=name`."""
    BACKBONES.add(name, factory)


def make_backbone(name: str, inputs: int, outputs: int, options: Mapping[str, Any]) -> nn.Module:
    """For the equivariant backbone the two sizes are M and K."""
    try:
        backbone: nn.Module = BACKBONES.get(name)(inputs, outputs, **options)
    except TypeError as error:
        raise InputError(f"model.backbone_options do not suit {name!r}: {error}") from error
    if not BACKBONES.is_built_in(name):
        backbone.register_forward_hook(partial(_check_output, name, outputs))
    return backbone


def _check_output(name: str, outputs: int, _: nn.Module, given: Any, result: Any) -> None:
    found, expected = tuple(getattr(result, "shape", ())), (len(given[0]), outputs)
    if found != expected:
        raise PluginError(f"backbone {name!r} returned the shape {found}, not {expected}")
