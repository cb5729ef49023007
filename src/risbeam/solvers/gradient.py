"""The method for any problem: gradient ascent from several starts, then onto the states.

With continuous phases it is ascent on the manifold of unit-modulus coefficients, in its angles.
"""

from dataclasses import dataclass

import torch

from risbeam.physics.channels import Channels
from risbeam.physics.design import Design, Supports, design_at
from risbeam.physics.link import Link
from risbeam.solvers.parts.ascent import Ascent, Candidates, starting_powers
from risbeam.solvers.parts.precoding import design_with_best_precoder
from risbeam.solvers.parts.starts import MAX_STARTS, random_controls, require_count
from risbeam.solvers.parts.unreachable import leaving_out_unreachable_users

MAX_STEPS = 100_000
# The second half of the steps is taken at this share of the first step size.
LATER_SCALE = 0.5
# The part of its way to the nearest state that a control is taken in the last step.
PULL = 0.3
MAX_PASSES = 3


@dataclass(frozen=True)
class Gradient:
    """`steps` of ascent from `starts` random phases; then rounding and one-element moves."""

    starts: int = 6
    steps: int = 200

    supports = Supports(objectives=None)

    def __post_init__(self) -> None:
        require_count(self.starts, "starts", MAX_STARTS)
        require_count(self.steps, "steps", MAX_STEPS)

    @leaving_out_unreachable_users
    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        ascent, groups = Ascent(channels, link, seed), link.surface.group_count(channels.elements)
        found = Candidates(
            random_controls((self.starts, len(channels), groups), link, seed),
            starting_powers(self.starts, len(channels), channels.users),
        )
        found = ascent.climb(found, self.steps - self.steps // 2)
        found = ascent.climb(found, self.steps // 2, LATER_SCALE, PULL if link.levels else 0.0)
        found = ascent.best(found._replace(control=link.response.on_grid(found.control)))
        if link.levels:
            found = _move_elements(ascent, found)
        control = found.control[0]
        if link.objective.is_on_rates:
            return design_with_best_precoder(control, channels, link, seed)
        W = ascent.best_precoder(control, found.powers)
        return design_at(control, W, link, channels.elements)


def _move_elements(ascent: Ascent, found: Candidates) -> Candidates:
    """Give each element in turn its best state, with W following, until none moves."""
    control, states = found.control.clone(), ascent.link.response.controls()
    for _ in range(MAX_PASSES):
        before = control.clone()
        for element in range(control.shape[-1]):
            tried = control.repeat(len(states), 1, 1)
            tried[..., element] = states[:, None]
            control[0, :, element] = states[ascent.value(Candidates(tried, found.powers)).argmax(0)]
        if torch.equal(control, before):
            break
    return Candidates(control, found.powers)
