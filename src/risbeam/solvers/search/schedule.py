"""How `search` spends its effort: a first round, and then cycles that start from what it found."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from risbeam.solvers.kernels.lanes import WIDTH, real_lanes
from risbeam.solvers.kernels.rounds import Schedule

ALL = 10**6
# Near the best, a lane redraws up to this many elements or this share of them, whichever is more.
REDRAWN_ELEMENTS, REDRAWN_SHARE = 5, 0.3
# From this N K M on, one start is much like another, and one long round pays best.
LARGE_PROBLEM = 2**18
TINY_SURFACE = 12
MAX_BEAM_STEPS = 6


@dataclass(frozen=True)
class Round:
    """The threshold falls from `threshold` to 0 over `annealing` passes; `greedy` ones follow.

    `selection` gives the first pass after which the worst lanes are replaced, the passes between
    replacements, and how many lanes go. The sequences repeat over the lanes: see `Schedule`.
    """

    threshold: float
    annealing: int
    selection: tuple[int, int, int]
    size: Sequence[int]
    relative: Sequence[int] = (0,)
    bias: Sequence[float] = (0,)
    inherit: Sequence[int] = (0,)
    greedy: int = 1
    near_best: bool = False


# Serving one user is often best, and no lane finds that as fast as one that starts there.
FIRST_FOR_TWO = Round(0.4, 7, (3, 2, 5), size=(1, 2, 2, 2))
# States that are not ideal have no symmetry, so even one user has several optima.
FIRST_FOR_TWO_NOT_IDEAL = Round(0.5, 9, (4, 2, 4), size=(1, 2))
FIRST_FOR_FEW = Round(0.6, 20, (6, 3, 4), size=(3, 2, 3, 3, 2, ALL, 3, 2))
FIRST_FOR_MANY = Round(0.6, 14, (4, 2, 4), size=(ALL, 2, ALL, 3, ALL, 3, ALL, 1, ALL, 4, ALL, 3))
FIRST_FOR_LARGE = Round(0.35, 24, (4, 2, 3), size=(*[ALL] * 7, 3))
# On a tiny surface one element changes everything, so many short starts beat a long one.
RESTART = Round(0.5, 4, (4, 1, 0), size=(ALL,))
# About as many users as the best has, and mostly the same ones.
FRESH = Round(0.6, 10, (1, 1, 5), size=(0, 0, 1, 0, 0, -1, 0, 1), relative=(1,), bias=(0.5,))
# The best itself, or with one user dropped, added or exchanged.
NEAR = Round(
    0.4, 6, (2, 2, 5), size=(0, -1, 1, 0, -1, -1, 0, 1), relative=(1,),
    bias=(1, 1, 1, 0.7, 1, 1, 0.7, 1), inherit=(1, 0, 0, 0, 0, 0, 0, 0), near_best=True,
)  # fmt: skip
NEAR_FOR_TWO = replace(NEAR, size=(0, 0, 0, 1, 0, 0, 0, -1), inherit=(1, 1, 1, 0), bias=(1,))
# The start comes without powers, so its lanes try every number of users.
POLISH = replace(NEAR, size=(ALL, 1, 2, ALL, 3, 2, ALL, 1), relative=(0,), bias=(0,), inherit=(0,))


def rounds_for(elements: int, antennas: int, users: int, effort: int, ideal: bool) -> list[Round]:
    """More users and antennas make more local optima, and a small surface is cheap to restart."""
    repeats = effort * max(min(48 // elements, 6), 2 if antennas > 4 and users <= 4 else 1)
    if users <= 2:
        first = FIRST_FOR_TWO if ideal else FIRST_FOR_TWO_NOT_IDEAL
        return ([first, NEAR_FOR_TWO] * repeats)[: effort if repeats == effort else None]
    if elements <= TINY_SURFACE:
        restart = replace(RESTART, size=range(users, 0, -1))
        return [restart, NEAR] * effort * min(users**2, 25)
    if users <= 4:
        opening = [FIRST_FOR_FEW, FRESH, NEAR] if users == 3 else [FIRST_FOR_FEW, FRESH]
        return opening + [NEAR, FRESH, FRESH] * (repeats - 1)
    if elements * antennas * users >= LARGE_PROBLEM:
        return [FIRST_FOR_LARGE, *[NEAR, FRESH, NEAR] * (repeats - 1)]
    return [FIRST_FOR_MANY, *[FRESH, FRESH, NEAR] * 2 * repeats]


def make_schedule(
    elements: int,
    antennas: int,
    weights: NDArray[Any],
    floors: NDArray[Any] | None,
    effort: int,
    ideal: bool,
    polishing: bool,
) -> Schedule:
    """The rounds as arrays, in the precision of `weights`. Polishing adds one near the start."""
    shares = weights if floors is None else np.where(floors > 0, weights.max(), weights)
    users = int(np.count_nonzero(shares))
    rounds = rounds_for(elements, antennas, users, effort, ideal)
    if polishing:
        rounds = [POLISH, *rounds]
    if floors is not None:
        rounds = [_with_floors(each, int(np.count_nonzero(floors))) for each in rounds]
    thresholds = [_thresholds(each, elements) for each in rounds]
    # The first pass of all has no mean change yet by which to scale a threshold.
    thresholds[0].insert(0, 0.0)
    threshold = np.zeros((len(rounds), max(map(len, thresholds))), weights.dtype)
    replaced = np.zeros(threshold.shape, np.int64)
    for index, (each, own) in enumerate(zip(rounds, thresholds, strict=True)):
        first, stride, count = each.selection
        threshold[index, : len(own)] = own
        replaced[index, first : each.annealing : stride] = count

    def lanes(rows: Sequence[Any]) -> Any:
        return real_lanes(np.array([np.resize(row, WIDTH) for row in rows]), weights.dtype)

    redrawn = np.linspace(0, max(REDRAWN_SHARE, min(REDRAWN_ELEMENTS / elements, 1)), WIDTH)
    return Schedule(
        passes=np.array(list(map(len, thresholds))),
        threshold=threshold,
        replaced=replaced,
        beam_steps=MAX_BEAM_STEPS - np.maximum(np.arange(len(rounds)) - 4, 0) % MAX_BEAM_STEPS,
        shares=shares,
        size=lanes([np.minimum(each.size, users) for each in rounds]),
        relative=lanes([each.relative for each in rounds]),
        bias=lanes([each.bias for each in rounds]),
        keep=lanes([1 - redrawn if each.near_best else [0] for each in rounds]),
        inherit=lanes([each.inherit for each in rounds]),
        lane_index=lanes([np.arange(WIDTH)]),
    )


def _thresholds(round_: Round, elements: int) -> list[float]:
    # A large surface would not recover from as high a threshold in as few passes.
    first = round_.threshold * min(1.0, (100 / elements) ** 0.3)
    return [*np.linspace(first, 0, round_.annealing, endpoint=False), *np.zeros(round_.greedy)]


def _with_floors(round_: Round, constrained: int) -> Round:
    """Most starts serve all users. A low floor may be met in passing, though."""
    size = np.resize(round_.size, WIDTH)
    few = np.arange(WIDTH) % 4 == 0
    relative = np.resize(round_.relative, WIDTH)
    if constrained > 1:
        size, relative = np.where(few, [1, 1, 2, 1] * 4, ALL), relative * 0
    # Its lanes' values are only estimates, so fewer are replaced by them.
    first, stride, count = round_.selection
    selection = first + 1, stride, count // 2
    lanes = replace(round_, size=size.tolist(), relative=relative.tolist(), selection=selection)
    return replace(lanes, annealing=round_.annealing + 2, greedy=2)
