"""`surface=connected`: each run of `block` elements is one lossless, reciprocal network.

So H = Hd + Hr T G, where T is block diagonal, symmetric and unitary (S. Shen, B. Clerckx and
R. Murch, IEEE Trans. Wireless Commun. 21(2), 2022). The flat setting holds the blocks' entries.
"""

from dataclasses import dataclass, replace

import torch
from pydantic import PositiveInt
from torch import Tensor

from risbeam.errors import InputError, require, require_within_limit
from risbeam.physics.channels import Channels, Shape
from risbeam.physics.link import Link
from risbeam.physics.scattering import scattering_at
from risbeam.physics.surfaces import CONNECTED, Surface

# N times the block, which allows one block of 1,024.
MAX_ENTRIES = 2**20


@dataclass(frozen=True)
class Connected(Surface):
    """The keys of conf/surface/connected.yaml."""

    block: PositiveInt = 2

    continuous = True

    def __post_init__(self) -> None:
        expected = "[1,1] with surface=connected, which has surface.block"
        require(not self.grouped, "surface.group", expected, list(self.group))

    def check(self, shape: Shape, link: Link) -> None:
        if link.csi.known_shape(shape).cascaded:
            given = "these channels are" if shape.cascaded else f"csi={link.csi.name} estimates"
            raise InputError(
                f"surface=connected needs G and Hr, but {given} a cascade, which lacks the paths "
                "from one element to another"
            )

    def scattering_shape(self, elements: int) -> tuple[int, ...]:
        block = self.block
        require(elements % block == 0, "surface.block", f"a divisor of N = {elements}", block)
        require_within_limit("N times surface.block", elements * block, MAX_ENTRIES)
        return elements // block, block, block

    def group_count(self, elements: int) -> int:
        """C, the real numbers that `scattering_at` takes."""
        return 2 * elements * self.scattering_shape(elements)[-1]

    def coefficients(self, control: Tensor, link: Link, elements: int) -> Tensor:
        return scattering_at(control, self.block).flatten(-3)

    def channel(self, channels: Channels, reflection: Tensor) -> Tensor:
        blocks = reflection.unflatten(-1, (-1, self.block, self.block))
        rows = channels.Hr.unflatten(-1, (-1, self.block)).to(blocks.dtype)
        # Unlike @, einsum does not copy the blocks for each subcarrier.
        Hr = torch.einsum("...kbi,...bij->...kbj", rows, blocks).flatten(-2)
        return replace(channels, Hr=Hr).through(Hr.new_ones(1))

    @property
    def family(self) -> str:
        return CONNECTED[0]

    @property
    def variables(self) -> tuple[str, ...]:
        return ("scattering",)
