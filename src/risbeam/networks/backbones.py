"""Backbones map standardised features (L, inputs) to raw outputs (L, H), H = N + 2KM."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from risbeam.errors import InputError, require

BackboneFactory = Callable[..., nn.Module]
PAPER_BACKBONE = "paper"
# Units in each hidden layer, per output.
HIDDEN_MULTIPLES = (32, 16, 8, 4)


class PaperBackbone(nn.Module):
    """Dense layers of 32H, 16H, 8H, 4H and H units; `width` scales the hidden ones."""

    def __init__(self, inputs: int, outputs: int, width: float = 1.0) -> None:
        super().__init__()
        require(width > 0, "model.backbone_options.width", "above zero", width)
        sizes = [inputs, *(max(1, round(width * times * outputs)) for times in HIDDEN_MULTIPLES)]
        self.hidden = nn.Sequential()
        for fan_in, units in pairwise(sizes):
            self.hidden += nn.Sequential(nn.Linear(fan_in, units), nn.BatchNorm1d(units), nn.ReLU())
        self.output = nn.Linear(sizes[-1], outputs)

    def forward(self, features: Tensor) -> Tensor:
        hidden = self.hidden(features)
        # bfloat16 is too coarse for the input of a steep quantizer.
        with torch.autocast(features.device.type, enabled=False):
            return self.output(hidden.float())


_BACKBONES: dict[str, BackboneFactory] = {PAPER_BACKBONE: PaperBackbone}


def register_backbone(name: str, factory: BackboneFactory) -> None:
    """Make `factory(inputs, outputs, **options)` available as `model.backbone=name`."""
    require(name != PAPER_BACKBONE, "a new backbone's name", "other than the built-in one", name)
    _BACKBONES[name] = factory


def make_backbone(name: str, inputs: int, outputs: int, options: Mapping[str, Any]) -> nn.Module:
    known = f"one of {', '.join(_BACKBONES)}, or registered by a file in `plugins`"
    require(name in _BACKBONES, "model.backbone", known, name)
    try:
        return _BACKBONES[name](inputs, outputs, **options)
    except TypeError as error:
        raise InputError(f"model.backbone_options do not suit {name!r}: {error}") from error
