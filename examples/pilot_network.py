"""A network that designs straight from the received pilots, with no estimate in between.

risbeam train plugins=[examples/pilot_network.py] model=from_pilots csi=pilots csi.pilots=16
"""

import torch
from torch import Tensor, nn

import risbeam


def features(channels: risbeam.Channels) -> Tensor:
    """What the AP heard, in units of the noise, as one row for each sample."""
    pilots = channels.pilots
    return torch.view_as_real(pilots.received / pilots.noise**0.5).flatten(1)


class FromPilots(nn.Module):
    def __init__(self, shape: tuple[int, ...], link: risbeam.Link, width: int = 512) -> None:
        super().__init__()
        self.elements, self.antennas, self.users, _ = shape
        self.layers = nn.Sequential(nn.LazyBatchNorm1d())
        for _ in range(3):
            self.layers.extend([nn.LazyLinear(width), nn.LayerNorm(width), nn.GELU()])
        self.layers.append(nn.Linear(width, 2 * (self.elements + self.antennas * self.users)))

    def forward(self, channels: risbeam.Channels, link: risbeam.Link) -> risbeam.Design:
        outputs = torch.view_as_complex(self.layers(features(channels)).unflatten(1, (-1, 2)))
        W = outputs[:, self.elements :].unflatten(1, (self.antennas, self.users))
        W = W / torch.linalg.vector_norm(W, dim=(1, 2), keepdim=True)
        return risbeam.Design(outputs[:, : self.elements].angle(), W)


risbeam.register_model("from_pilots", FromPilots)
