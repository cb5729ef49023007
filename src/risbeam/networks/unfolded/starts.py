"""Where the ascent begins: learned proposals."""

import torch
from torch import Tensor, nn

from risbeam.networks.parts.candidates import MIN_SHARE, Candidates
from risbeam.networks.parts.modes import ModalChannels

# Slows the MLP's output against the step sizes, so that one learning rate suits both.
HEAD_GAIN = 0.25


class Proposer(nn.Module):
    """An MLP from a channel's strengths and overlaps to P aims and their shares of the power."""

    def __init__(self, antennas: int, users: int, direct: bool, proposals: int, width: int) -> None:
        super().__init__()
        self.direct = direct
        features = users * (antennas + users + direct)
        self.hidden = nn.Sequential(
            nn.Linear(features, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU()
        )
        # Untrained, the aims are fixed random directions and the shares are the users' weights.
        start = torch.randn(users, 2 * antennas + 1, proposals, 1)
        start[:, -1] = 0
        self.start = nn.Parameter(start)
        self.head = nn.Parameter(torch.zeros(*start.shape[:-1], width))

    def forward(self, modal: ModalChannels) -> Candidates:
        if len(modal.weights) == len(self.start):
            output = self.start + (HEAD_GAIN * self.head) @ self.hidden(self._features(modal)).T
        else:
            # The MLP is for one number of users. Any other starts from fixed random aims.
            shape, seeded = (
                (len(modal.weights), *self.start.shape[1:]),
                torch.Generator().manual_seed(0),
            )
            output = torch.randn(shape, generator=seeded).to(self.start)
            output[:, -1] = 0
            output = output.expand(-1, -1, -1, modal.reach.shape[-1])
        parts, preference = output[:, :-1], output[:, -1]
        parts = parts * (parts.square().sum((0, 1)) + 1e-12).rsqrt()
        share = (modal.weights * (preference.sigmoid() + 0.25)).clamp_min(MIN_SHARE)
        return Candidates(torch.complex(*parts.chunk(2, dim=1)), share / share.sum(0))

    def _features(self, modal: ModalChannels) -> Tensor:
        """(L, F), each within a few units of zero."""
        reach = modal.reach[:, :, 0]
        rows = [reach.flatten(0, 1).log1p() - 2, 4 * modal.overlap.flatten(1).T - 2]
        if self.direct:
            direct = torch.zeros_like(reach) if modal.direct is None else modal.direct[:, :, 0]
            rows.append(torch.linalg.vector_norm(direct, dim=1).log1p())
        return torch.cat(rows).T
