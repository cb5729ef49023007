"""The method for any problem: gradient ascent from several starts, then onto the states.

With continuous phases it is ascent on the manifold of unit-modulus coefficients, in its angles.
"""

from dataclasses import dataclass

import torch

from risbeam.physics.channels import Channels
from risbeam.physics.design import ANY_LAYOUT, ANY_OBJECTIVE, EVERY_SURFACE, Design, Supports
from risbeam.physics.link import Link
from risbeam.solvers.parts.ascent import Ascent, Candidates
from risbeam.solvers.parts.narrowing import narrowing_blocks
from risbeam.solvers.parts.near_misses import retrying_near_misses
from risbeam.solvers.parts.precoding import design_with_best_precoder
from risbeam.solvers.parts.starts import Starts, Steps, random_controls
from risbeam.solvers.parts.unreachable import leaving_out_unreachable_users

# The second half of the steps is taken at this share of the first step size.
LATER_SCALE = 0.5
# The part of its way to the nearest state that a control is taken in the last step.
PULL = 0.3
MAX_PASSES = 3


@dataclass(frozen=True)
class Gradient:
    """`steps` of ascent from `starts` random phases; then rounding and one-element moves."""

    starts: Starts = 6
    steps: Steps = 200

    supports = Supports(ANY_OBJECTIVE, EVERY_SURFACE, layouts=ANY_LAYOUT)

    @leaving_out_unreachable_users
    @retrying_near_misses
    @narrowing_blocks
    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        ascent, groups = Ascent(channels, link, seed), link.surface.group_count(channels.elements)
        shape = link.surface.sides, self.starts, len(channels), groups
        control = random_controls(shape, link, seed).movedim(0, -2).flatten(-2)
        found = ascent.start(control, ascent.form.starts(self.starts, len(channels)))
        found = ascent.climb(found, self.steps - self.steps // 2)
        found = ascent.climb(found, self.steps // 2, LATER_SCALE, PULL)
        found = ascent.best(found._replace(control=link.response.on_grid(found.control)))
        if link.levels:
            found = _move_elements(ascent, found)
        return design_with_best_precoder(found.control[0], channels, link, seed, earlier=found)


def _move_elements(ascent: Ascent, found: Candidates) -> Candidates:
    """Give each element in turn its best state, with W following, until none moves."""
    control, states = found.control.clone(), ascent.link.response.controls()
    for _ in range(MAX_PASSES):
        before = control.clone()
        for element in range(control.shape[-1]):
            tried = control.repeat(len(states), 1, 1)
            tried[..., element] = states[:, None]
            control[0, :, element] = states[ascent.value(found._replace(control=tried)).argmax(0)]
        if torch.equal(control, before):
            break
    return found._replace(control=control)
