"""Counting the arithmetic of a network's design."""

from typing import Any

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode

from risbeam.networks.protocol import Network
from risbeam.physics.channels import Channels
from risbeam.physics.link import Link

_PRODUCTS = ("mm", "bmm", "addmm", "baddbmm", "mv", "dot")


class _Counter(TorchDispatchMode):
    """PyTorch's own counts matrix products alone, and takes complex numbers for real ones."""

    operations = 0

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False  # Otherwise the compiler is imported, which takes seconds.

    def __torch_dispatch__(self, op: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        with self:  # In inference mode, `linear` and `matmul` come whole.
            if (result := op.decompose(*args, **kwargs or {})) is not NotImplemented:
                return result
        result, name = op(*args, **kwargs or {}), op.overloadpacket.__name__.rstrip("_")
        if isinstance(result, Tensor):
            # A complex product is four real ones, and a complex sum two.
            parts = 2 if result.is_complex() else 1
            if name in _PRODUCTS:
                self.operations += result.numel() * args[-2].shape[-1] * parts**2
            elif name == "convolution":
                self.operations += result.numel() * args[1][0].numel() * parts**2
            elif torch.Tag.pointwise in op.tags:
                self.operations += result.numel() * (parts**2 if name in ("mul", "div") else parts)
            elif name in ("sum", "mean"):
                self.operations += args[0].numel() * parts
        return result


def operation_count(network: Network, channels: Channels, link: Link) -> int:
    """Real multiply-adds for one of `channels`. Any other step on an entry counts as one."""
    with _Counter() as counter:
        network.solve(channels, link, 0)
    return counter.operations // len(channels)
