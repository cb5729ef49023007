"""`csi=perfect`: a method sees the true channels."""

import torch

from risbeam.keys.placement import Config
from risbeam.physics.channels import Channels, Shape
from risbeam.physics.csi import Csi


class Perfect(Csi):
    estimates = False

    def check(self, shape: Shape, link: object) -> None:
        """It fits every surface."""

    def known(self, channels: Channels, link: object, generator: torch.Generator) -> Channels:
        return channels

    def config(self) -> Config:
        return {"csi.eta": self.eta}

    def identity(self) -> Config:
        return {}

    def words(self) -> list[str]:
        return [f"eta={self.eta:g}"] if self.eta else []


PERFECT = Perfect(name="perfect")
