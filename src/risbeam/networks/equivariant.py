"""The equivariant backbone: one small rule for every element, so that no weight depends on N.

Element n's phase is the angle of <c_n, z>, a mix z of its own K M gains c_n. In each round an MLP
reads sums over all elements, in quantities that are free of common phases, and changes the mix.
"""

import math

import torch
from torch import Tensor, nn

from risbeam.networks.backbones import MAX_WIDTH
from risbeam.networks.parts.candidates import MIN_SHARE, Candidates
from risbeam.networks.parts.modes import ModalChannels
from risbeam.networks.protocol import require_counts
from risbeam.physics.rates import squared_magnitude

MAX_COUNTS = {"rounds": 100, "heads": 256, "width": MAX_WIDTH}
# Before training, the sharpness of the rounds' soft phases grows from the first to the second.
SHARPNESS = (1.5, 8.0)
# Before training, a round's step is STEP / (STEP + 1 + DAMPING * sharpness * curvature).
STEP, DAMPING = 4.5, 0.06
# The MLP's outputs are slowed by GAIN, and stay within LIMIT so that the mix stays finite.
GAIN, LIMIT = 0.5, 2.0


class EquivariantBackbone(nn.Module):
    """Each of `heads` mixes goes through `rounds` MLPs of `width` units, and the best is kept."""

    def __init__(
        self, antennas: int, users: int, rounds: int = 6, heads: int = 4, width: int = 32
    ) -> None:
        super().__init__()
        counts = {"rounds": rounds, "heads": heads, "width": width}
        require_counts("model.backbone_options", counts, MAX_COUNTS)
        # The k-th strongest user starts on the k-th strongest mode; all heads but one stray far.
        start = torch.randn(users, antennas, heads, 2)
        start[:, :, 0] *= 0.1
        start[:, :, 1:] *= 0.3
        for user in range(users):
            start[user, user % antennas, :, 0] += 0.6
        self.start = nn.Parameter(start)
        first, last = SHARPNESS
        self.rounds = nn.ModuleList(
            Round(antennas, width, first * (last / first) ** (index / max(rounds - 1, 1)))
            for index in range(rounds)
        )

    def forward(self, modal: ModalChannels) -> Tensor:
        """The angle (L, C) in whose direction each group should reflect."""
        strength = (modal.weights * modal.reach.square().sum(1).log1p())[:, 0]
        rank = strength.argsort(dim=0, descending=True, stable=True).argsort(0)
        aim = torch.view_as_complex(self.start)[rank].movedim(1, -1)
        candidates = Candidates(aim, modal.weights.clamp_min(MIN_SHARE).expand(-1, *aim.shape[2:]))
        correlation = _correlation(modal)
        for layer in self.rounds:
            candidates = layer(modal, candidates, correlation)
            candidates.limit_gradient()
        if aim.shape[2] > 1:
            with torch.no_grad():
                value = candidates.tried(modal, 1.0, hard=True).value()
            candidates = candidates.take(value.argmax(0, keepdim=True))
        return (modal.pull(candidates.aim)[:, 0] * modal.elements.scale).angle()


class Round(nn.Module):
    """One MLP for all users, which also sees their mean. It gives five gains for each mode.

    They blend the mix so far with the one that the rate's gradient asks for, and with those of the
    other users. One more output changes the user's share of the power.
    """

    def __init__(self, antennas: int, width: int, sharpness: float) -> None:
        super().__init__()
        self.log_sharpness = nn.Parameter(torch.tensor(math.log(sharpness)))
        self.own = nn.Linear(5 * antennas + 5, width)
        self.joint = nn.Linear(2 * width, width)
        self.gains = nn.Linear(width, 5 * antennas + 1)
        nn.init.zeros_(self.gains.weight)
        nn.init.zeros_(self.gains.bias)

    def forward(
        self, modal: ModalChannels, candidates: Candidates, correlation: Tensor
    ) -> Candidates:
        (aim, share), sharpness = candidates, self.log_sharpness.exp()
        trial = candidates.tried(modal, sharpness, hard=False)
        scale = trial.gradient_scale()
        wanted = trial.slope.gradient * (modal.reach * scale)
        curvature = (scale * trial.slope.bend)[:, None] * modal.reach.square()
        damping = (DAMPING * sharpness.detach() * curvature).log1p()
        with torch.no_grad():
            # Each is within a few units of zero.
            of_modes = [
                squared_magnitude(trial.H).log1p() / 3 - 1,
                squared_magnitude(aim).sqrt().log1p() * 2,
                squared_magnitude(wanted).log1p() / 2,
                (aim.conj() * wanted).real.tanh(),
                damping / 2,
            ]
            of_user = torch.broadcast_tensors(
                -trial.slope.mse.log() / 3 - 1,
                2 * share - 1,
                modal.weights,
                4 * squared_magnitude(correlation).sum(1)[:, 0] - 1,
                modal.reach[:, 0].log1p() - 4,
            )
            features = torch.cat([*of_modes, torch.stack(of_user, 1)], 1)
        outputs = self._mlp(features.movedim(1, -1)).movedim(-1, 1).contiguous()
        step, keep, follow, others_move, others_aim = outputs[:, :-1].chunk(5, 1)
        move = (step + math.log(STEP) - damping).sigmoid() * (wanted - aim)
        from_others = (correlation * (others_move * move + others_aim * aim)).sum(1)
        aim = (1 + keep) * aim + (1 + follow) * move + from_others
        return Candidates(aim, (share.log() + outputs[:, -1]).softmax(0).clamp_min(MIN_SHARE))

    def _mlp(self, features: Tensor) -> Tensor:
        """From features (K, ..., F) to outputs (K, ..., 5 M + 1)."""
        own = self.own(features).relu()
        hidden = self.joint(torch.cat([own, own.mean(0).expand_as(own)], -1)).relu()
        return LIMIT * (self.gains(hidden) * (GAIN / LIMIT)).tanh()


def _correlation(modal: ModalChannels) -> Tensor:
    """(K, K, 1, 1, L): between different users' gains in the strongest mode."""
    users, antennas = modal.reach.shape[:2]
    rows = modal.adjoint[:, ::antennas]
    others = 1 - torch.eye(users, device=rows.device)
    products = rows.conj() @ rows.mT * (others / rows.shape[-1])
    return products.permute(1, 2, 0)[:, :, None, None].contiguous()
