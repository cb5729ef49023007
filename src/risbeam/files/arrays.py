"""Channels from arrays in memory. Arrays that are already in order skip the general reader."""

import cmath
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from risbeam.files.options import ReadOptions
from risbeam.files.reading import open_arrays
from risbeam.physics.channels import Channels, as_array, gather

MAX_REMEMBERED = 256
# By names, shapes, types and options: the channels' class, each link's shape, and the doubts.
_in_order: dict[tuple[Any, ...], tuple[type[Channels], dict[str, torch.Size], list[str]]] = {}


def read_arrays(variables: Mapping[str, Any], options: ReadOptions) -> tuple[Channels, list[str]]:
    """A copy on the CPU, and where the reading is a guess."""
    key = _signature(variables, options)
    if known := _in_order.get(key):
        kind, shapes, doubts = known
        links = [_copy(variables[name]).reshape(shape) for name, shape in shapes.items()]
        # Otherwise the reader finds the sample at fault.
        if all(cmath.isfinite(np.vdot(gains, gains)) for gains in links):
            return kind(*map(torch.from_numpy, links)), doubts
    with open_arrays(variables, options) as arrays:
        channels, doubts = gather(arrays.chunks(), arrays.samples), arrays.doubts()
        if key and arrays.is_in_order and _are_native(variables, channels):
            if len(_in_order) >= MAX_REMEMBERED:
                _in_order.clear()
            shapes = {name: gains.shape for name, gains in channels.named_tensors.items()}
            _in_order[key] = type(channels), shapes, doubts
    return channels, doubts


def _signature(variables: Mapping[str, Any], options: ReadOptions) -> tuple[Any, ...]:
    """All that the reading depends on, or nothing if that is more than the arrays' headers."""
    given = [(name, value) for name, value in variables.items() if value is not None]
    if not all(type(value) is np.ndarray or _is_dense(value) for _, value in given):
        return ()
    return options, *((name, value.shape, value.dtype) for name, value in given)


def _is_dense(value: Any) -> bool:
    return type(value) is torch.Tensor and value.layout is torch.strided


def _copy(value: Any) -> np.ndarray:
    return np.array(value if type(value) is np.ndarray else as_array(value), order="C")


def _are_native(variables: Mapping[str, Any], channels: Channels) -> bool:
    """Unlike big-endian or extended precision, or fields for the two parts."""
    links = channels.named_tensors.items()
    return all(_copy(variables[name][:0]).dtype == gains.numpy().dtype for name, gains in links)
