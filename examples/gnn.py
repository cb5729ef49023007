"""A small graph network as a plugin.

    risbeam train plugins=[examples/gnn.py] model=gnn system.elements=20

There is a node for each user and one for the surface. Renumbering the users renumbers the columns
of W and leaves the phases alone, and one set of weights serves any number of users. The graph
follows T. Jiang, H. V. Cheng and W. Yu, IEEE JSAC 39(7), 2021.
"""

import torch
from torch import Tensor, nn

import risbeam


def dense(inputs: int, outputs: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, outputs), nn.LayerNorm(outputs), nn.GELU())


def user_features(channels: risbeam.Channels, link: risbeam.Link) -> Tensor:
    """Each user's cascade through every element, and any direct link: (L, K, features)."""
    channels = link.normalise(channels)  # Raw gains are too small for single precision.
    gains = risbeam.ops.cascade(channels).transpose(1, 2).flatten(2)
    if channels.Hd is not None:
        gains = torch.cat([gains, channels.Hd], dim=2)
    return torch.view_as_real(gains).flatten(2)


class Exchange(nn.Module):
    """One round of messages between the users (L, K, width) and the surface (L, 1, width)."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.message = dense(width, width)
        self.user = dense(3 * width, width)
        self.surface = dense(2 * width, width)

    def forward(self, users: Tensor, surface: Tensor) -> tuple[Tensor, Tensor]:
        heard = self.message(users).mean(1, keepdim=True)
        around = torch.cat([users, heard.expand_as(users), surface.expand_as(users)], dim=2)
        return users + self.user(around), surface + self.surface(torch.cat([surface, heard], dim=2))


class GraphNetwork(nn.Module):
    adapts_to = ("users",)
    scale: Tensor

    def __init__(
        self,
        shape: tuple[int, int, int, bool],
        link: risbeam.Link,
        width: int = 128,
        rounds: int = 2,
        c: float = 4.0,
    ) -> None:
        super().__init__()
        elements, antennas, _, direct = shape
        features = 2 * antennas * (elements + direct)
        self.register_buffer("scale", torch.ones(features))
        self.embed = dense(features, width)
        self.exchanges = nn.ModuleList(Exchange(width) for _ in range(rounds))
        self.beam = nn.Linear(width, 2 * antennas)
        self.phase = nn.Linear(width, elements)
        self.quantizer = risbeam.Quantizer(link.bits, c) if link.bits else nn.Identity()

    def prepare(self, training_set: risbeam.Channels, link: risbeam.Link) -> None:
        features = user_features(training_set[:1000], link)
        self.scale.copy_(features.square().mean((0, 1)).clamp_min(1e-30).rsqrt())

    def forward(self, channels: risbeam.Channels, link: risbeam.Link) -> risbeam.Design:
        users = self.embed(user_features(channels, link) * self.scale)
        surface = users.mean(1, keepdim=True)
        for exchange in self.exchanges:
            users, surface = exchange(users, surface)
        W = torch.view_as_complex(self.beam(users).unflatten(2, (-1, 2))).mT
        W = W / torch.linalg.vector_norm(W, dim=(1, 2), keepdim=True)
        return risbeam.Design(self.quantizer(self.phase(surface[:, 0])), W)


risbeam.register_model("gnn", GraphNetwork)
