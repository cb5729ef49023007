"""Counting the arithmetic of a network's design."""

from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils.flop_counter import FlopCounterMode

from risbeam.networks.protocol import Network
from risbeam.physics.channels import Channels
from risbeam.physics.link import Link

# Layers with products inside. PyTorch counts those, for which it imports its slow compiler.
LAYERS = ("conv", "einsum", "tensordot", "attention", "bilinear", "lstm", "gru", "rnn", "addmm")


class _Counter(TorchFunctionMode):
    """PyTorch's own counts products alone, and takes complex numbers for real ones."""

    operations = 0

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = func.__name__.replace("__r", "").strip("_")
        if any(layer in name for layer in LAYERS):
            with FlopCounterMode(display=False) as inside:
                result = func(*args, **kwargs or {})
            is_complex = isinstance(result, Tensor) and result.is_complex()
            self.operations += inside.get_total_flops() // 2 * (4 if is_complex else 1)
        elif isinstance(result := func(*args, **kwargs or {}), Tensor):
            # A complex product is four real ones, and a complex sum two.
            parts, op = 2 if result.is_complex() else 1, getattr(torch.ops.aten, name, None)
            if name in ("linear", "matmul", "mm", "bmm", "mv", "dot"):
                self.operations += result.numel() * args[0].shape[-1] * parts**2
            elif name in ("sum", "mean"):
                self.operations += args[0].numel() * parts
            elif op and any(torch.Tag.pointwise in getattr(op, o).tags for o in op.overloads()):
                self.operations += result.numel() * (parts**2 if name in ("mul", "div") else parts)
        return result


def operation_count(network: Network, channels: Channels, link: Link) -> int:
    """Real multiply-adds for one of `channels`. Any other step on an entry counts as one."""
    with _Counter() as counter:
        network.solve(channels, link, 0)
    return counter.operations // len(channels)
