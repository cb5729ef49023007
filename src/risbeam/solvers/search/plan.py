"""How `search` spends its effort: a first round, and then cycles that start from what it found."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from risbeam.solvers.kernels.lanes import WIDTH, real_lanes
from risbeam.solvers.kernels.rounds import Plan

ALL = 10**6
# Near the best, a lane redraws up to this many elements or this share of them, whichever is more.
REDRAWN_ELEMENTS, REDRAWN_SHARE = 5, 0.3
# From this N K M on, one start is much like another, and one long round pays best.
SELF_AVERAGING = 2**18
TINY_SURFACE = 12
MOST_FOCUS = 6


@dataclass(frozen=True)
class Round:
    """The slack falls from `heat` over `cooling` sweeps, and `climbing` more have none.

    `culls` is the first sweep after which lanes are culled, the stride, and how many go. The
    sequences repeat over the lanes; `choose_users` explains `size`, `follow` and `loyalty`.
    """

    heat: float
    cooling: int
    culls: tuple[int, int, int]
    size: Sequence[int]
    follow: Sequence[int] = (0,)
    loyalty: Sequence[float] = (0,)
    inherit: Sequence[int] = (0,)
    climbing: int = 1
    near_best: bool = False


# Serving one user is often best, and no lane finds that as fast as one that starts there.
FIRST_FOR_TWO = Round(0.4, 7, (3, 2, 5), size=(1, 2, 2, 2))
# Uneven states have no symmetry, so even one user has several optima.
FIRST_FOR_TWO_UNEVEN = Round(0.5, 9, (4, 2, 4), size=(1, 2))
FIRST_FOR_FEW = Round(0.6, 20, (6, 3, 4), size=(3, 2, 3, 3, 2, ALL, 3, 2))
FIRST_FOR_MANY = Round(0.6, 14, (4, 2, 4), size=(ALL, 2, ALL, 3, ALL, 3, ALL, 1, ALL, 4, ALL, 3))
FIRST_FOR_LARGE = Round(0.35, 24, (4, 2, 3), size=(*[ALL] * 7, 3))
# On a tiny surface one element changes everything, so many short starts beat a long one.
RESTART = Round(0.5, 4, (4, 1, 0), size=(ALL,))
# About as many users as the best has, and mostly the same ones.
FRESH = Round(0.6, 10, (1, 1, 5), size=(0, 0, 1, 0, 0, -1, 0, 1), follow=(1,), loyalty=(0.5,))
# The best itself, or with one user dropped, added or exchanged.
NEAR = Round(
    0.4, 6, (2, 2, 5), size=(0, -1, 1, 0, -1, -1, 0, 1), follow=(1,),
    loyalty=(1, 1, 1, 0.7, 1, 1, 0.7, 1), inherit=(1, 0, 0, 0, 0, 0, 0, 0), near_best=True,
)  # fmt: skip
NEAR_FOR_TWO = replace(NEAR, size=(0, 0, 0, 1, 0, 0, 0, -1), inherit=(1, 1, 1, 0), loyalty=(1,))
# The start comes without powers, so its lanes try every number of users.
POLISH = replace(NEAR, size=(ALL, 1, 2, ALL, 3, 2, ALL, 1), follow=(0,), loyalty=(0,), inherit=(0,))


def rounds_for(elements: int, antennas: int, users: int, effort: int, even: bool) -> list[Round]:
    """More users and antennas make more local optima, and a small surface is cheap to restart."""
    repeats = effort * max(min(48 // elements, 6), 2 if antennas > 4 and users <= 4 else 1)
    if users <= 2:
        first = FIRST_FOR_TWO if even else FIRST_FOR_TWO_UNEVEN
        return ([first, NEAR_FOR_TWO] * repeats)[: effort if repeats == effort else None]
    if elements <= TINY_SURFACE:
        restart = replace(RESTART, size=range(users, 0, -1))
        return [restart, NEAR] * effort * min(users**2, 25)
    if users <= 4:
        return [FIRST_FOR_FEW, FRESH, *[NEAR] * (users == 3), *[NEAR, FRESH, FRESH] * (repeats - 1)]
    if elements * antennas * users >= SELF_AVERAGING:
        return [FIRST_FOR_LARGE, *[NEAR, FRESH, NEAR] * (repeats - 1)]
    return [FIRST_FOR_MANY, *[FRESH, FRESH, NEAR] * 2 * repeats]


def make_plan(
    elements: int,
    antennas: int,
    weights: NDArray[Any],
    floors: NDArray[Any] | None,
    effort: int,
    even: bool,
    polishing: bool,
) -> Plan:
    """In the precision of `weights`, for states on an `even` grid or not.

    Polishing adds a first round near the given start.
    """
    shares = weights if floors is None else np.where(floors > 0, weights.max(), weights)
    users = int(np.count_nonzero(shares))
    rounds = [*[POLISH] * polishing, *rounds_for(elements, antennas, users, effort, even)]
    if floors is not None:
        rounds = [_owing(each, int(np.count_nonzero(floors))) for each in rounds]
    # The first sweep of all only measures the stakes.
    slacks = [_slack(each, elements, measures=not index) for index, each in enumerate(rounds)]
    slack = np.zeros((len(rounds), max(map(len, slacks))), weights.dtype)
    culled = np.zeros(slack.shape, np.int64)
    for index, (each, own) in enumerate(zip(rounds, slacks, strict=True)):
        first, stride, count = each.culls
        slack[index, : len(own)], culled[index, first : each.cooling : stride] = own, count

    def lanes(rows: Sequence[Any]) -> Any:
        return real_lanes(np.array([np.resize(row, WIDTH) for row in rows]), weights.dtype)

    redrawn = np.linspace(0, max(REDRAWN_SHARE, min(REDRAWN_ELEMENTS / elements, 1)), WIDTH)
    return Plan(
        sweeps=np.array(list(map(len, slacks))),
        slack=slack,
        culled=culled,
        focus=MOST_FOCUS - np.maximum(np.arange(len(rounds)) - 4, 0) % MOST_FOCUS,
        shares=shares,
        size=lanes([np.minimum(each.size, users) for each in rounds]),
        follow=lanes([each.follow for each in rounds]),
        loyalty=lanes([each.loyalty for each in rounds]),
        keep=lanes([each.near_best * (1 - redrawn) for each in rounds]),
        inherit=lanes([each.inherit for each in rounds]),
        number=lanes([np.arange(WIDTH)]),
    )


def _slack(round_: Round, elements: int, measures: bool) -> list[float]:
    # A large surface would not recover from as much heat in as few sweeps.
    heat = round_.heat * min(1.0, (100 / elements) ** 0.3)
    cooling = np.linspace(heat, 0, round_.cooling, endpoint=False)
    return [*[0.0] * measures, *cooling, *[0.0] * round_.climbing]


def _owing(round_: Round, owed: int) -> Round:
    """Most starts aim at all users. A low floor may be met in passing, though."""
    size = np.resize(round_.size, WIDTH)
    few = np.arange(WIDTH) % 4 == 0
    follow = np.resize(round_.follow, WIDTH)
    if owed > 1:
        size, follow = np.where(few, [1, 1, 2, 1] * 4, ALL), follow * 0
    # Its lanes' values are only estimates, so fewer are culled by them.
    first, stride, count = round_.culls
    culls = first + 1, stride, count // 2
    lanes = replace(round_, size=size.tolist(), follow=follow.tolist(), culls=culls)
    return replace(lanes, cooling=round_.cooling + 2, climbing=2)
