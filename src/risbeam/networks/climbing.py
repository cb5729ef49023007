"""The equivariant backbone for subcarriers, draws, users with several antennas, and observers.

Each group has a pull, and reflects as far along it as its states allow. In each round the pull
moves towards the objective's gradient, by a step that one small MLP corrects for all groups and
rounds. So no weight depends on any size. Training takes the gradients as given, and therefore keeps
nothing of size S from one round to the next.
"""

import math

import torch
from torch import Tensor, nn

from risbeam.errors import require
from risbeam.networks.equivariant import GAIN, LIMIT, MAX_COUNTS
from risbeam.networks.parts.landscape import Landscape, Point
from risbeam.networks.protocol import require_counts
from risbeam.physics.precoders import positive
from risbeam.physics.rates import squared_magnitude

# The usual counts. Observers that count make the objective's peaks narrower and more numerous.
COUNTS = {"rounds": 8, "heads": 4, "width": 16}
WITH_OBSERVERS = COUNTS | {"rounds": 20, "heads": 12}
# Before training, the soft states grow from the first sharpness to the second.
SHARPNESS = (0.7, 5.0)
# The first steps of the pull, of V and of the aim. They fall to DECAY times that, and late, since
# only small steps can put a null on an observer.
STEP, UPLINK_STEP, AIM_STEP, DECAY = 0.35, 0.5, 0.7, 0.015
MOMENTUM, AIM_MEMORY, MAX_AIM = 0.5, 0.7, 12.0
# V waits for this many rounds, since at the start's low SNR it would serve one user alone.
PATIENT_ROUNDS = 4
# How far `objective.smoothed` is done at the end. Beyond that it is too steep for these steps.
DONE = 0.6
# A penalty alone ends short of an observer's SNR, so a margin grows until there is some to spare.
MARGIN_STEP, SPARE_DB, MAX_MARGIN_DB = 0.2, 0.03, 3.0
# For each dB, so that any design which meets the SNRs is kept before one that does not.
MISS_COST = 1e3
FEATURES = 8


class Climber(nn.Module):
    """All `heads` take `rounds` steps. The best takes as many again, and as many on hard states."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.log_sharpness = nn.Parameter(torch.tensor(SHARPNESS).log())
        self.hidden, self.gains = nn.Linear(FEATURES, width), nn.Linear(width, 4)
        nn.init.zeros_(self.gains.weight)
        nn.init.zeros_(self.gains.bias)

    def forward(self, landscape: Landscape, start: Point, rounds: int) -> Point:
        """The best design that it met (P = 1), with the pull in place of z."""
        elements, (pull, V, aim), total = landscape.elements, start, 3 * rounds
        pull, move, before, size = pull / 2, 0 * pull, 0 * pull, 0 * aim
        best, most = Point(pull[:1], V[:1], aim[:1]), aim.new_full((1, aim.shape[1]), -math.inf)
        margin_db = torch.zeros_like(aim[:1])
        for index in range(total):
            share, is_hard = index / total, index >= 2 * rounds
            z = elements.soft(pull * self.log_sharpness[0].lerp(self.log_sharpness[1], share).exp())
            here = Point(elements.best(pull.detach()) if is_hard else z, V, aim)
            done = DONE * min(1, index / (2 * rounds))
            value, slope, short_db = landscape.slopes(here, done, margin_db)
            if index >= rounds:
                lacking = short_db + SPARE_DB * (short_db != 0)  # It is 0 where no SNR is needed.
                margin_db = (margin_db + MARGIN_STEP * lacking).clamp(0, MAX_MARGIN_DB)
            if is_hard:
                value = value - MISS_COST * short_db.relu().sum(-1)
                pairs = zip(here._replace(z=pull), best, strict=True)
                wins, most = value > most, value.fmax(most)
                best = Point(*(new.where(_like(wins, new), old) for new, old in pairs))
            wanted = slope.z.to(torch.cdouble)
            mean_square = positive(squared_magnitude(wanted).mean(-1, True))
            wanted = (wanted * mean_square.rsqrt()).to(z.dtype)
            decay = DECAY ** (share**2)
            if index:
                step, momentum, ahead, own = self._corrections(share, pull, z, wanted, before)
                towards = wanted - pull + ahead * (wanted - before) + own * z
                move = (momentum + _logit(MOMENTUM)).sigmoid() * move
                move = move + (step + _logit(STEP * decay)).sigmoid() * towards
                size = size.lerp(slope.aim.square(), 1 - AIM_MEMORY)
                aim = aim + AIM_STEP * decay * slope.aim * positive(size).rsqrt()
            pull, before, aim = (
                pull + move if index else wanted,
                wanted,
                aim.clamp(-MAX_AIM, MAX_AIM),
            )
            rate = UPLINK_STEP * decay * min(1, index / PATIENT_ROUNDS)
            V = landscape.at_full_power(V.lerp(landscape.at_full_power(slope.V), rate))
            if index == rounds - 1:
                head = value.argmax(0, keepdim=True)
                parts = pull, move, before, V, aim, size
                pull, move, before, V, aim, size = (
                    x.take_along_dim(_like(head, x), 0) for x in parts
                )
        return best

    def _corrections(
        self, share: float, pull: Tensor, z: Tensor, wanted: Tensor, before: Tensor
    ) -> Tensor:
        """(4, P, L, C), from features that a common phase does not change."""
        with torch.no_grad():
            along, change = wanted * pull.conj(), squared_magnitude(wanted - before)
            sizes = [*map(squared_magnitude, (pull, z, wanted)), change, along.imag.abs()]
            sizes.append(change.mean(-1, keepdim=True).expand_as(change))
            others = [along.real.tanh(), torch.full_like(change, 2 * share - 1)]
            features = torch.stack([*((1 + x).log() for x in sizes), *others], -1)
        outputs = self.gains(self.hidden(features).relu_())
        return LIMIT * (outputs * (GAIN / LIMIT)).tanh().movedim(-1, 0)


def counts_for(options: dict[str, int], observes: bool) -> dict[str, int]:
    for key in options.keys() - COUNTS.keys():
        require(False, "model.backbone_options", f"among {', '.join(COUNTS)}", key)
    counts = (WITH_OBSERVERS if observes else COUNTS) | options
    require_counts("model.backbone_options", counts, MAX_COUNTS)
    return counts


def _like(values: Tensor, other: Tensor) -> Tensor:
    return values.view(*values.shape, *[1] * (other.ndim - 2))


def _logit(share: float) -> float:
    return math.log(share / (1 - share))
