"""The cost of ignoring the surface: design for an ideal one, and set the real one from that."""

import cmath
from dataclasses import dataclass, replace

import torch

from risbeam.errors import InputError, require
from risbeam.physics.channels import Channels, Shape
from risbeam.physics.design import (
    ON_RATES,
    PASSIVE_SURFACES,
    Design,
    Solver,
    Supports,
    control_of,
    design_at,
)
from risbeam.physics.link import MAX_BITS, Link
from risbeam.physics.response import TURN, level_phase
from risbeam.physics.surfaces.ideal import IDEAL
from risbeam.solvers.kernels.threads import threads_for_kernels
from risbeam.solvers.parts.expected_rate import best_answer
from risbeam.solvers.parts.precoding import best_precoder, design_with_best_precoder
from risbeam.solvers.parts.problem import make_problem

OFFSETS_TRIED = 360


def as_ideal(link: Link, bits: int | None = None) -> Link:
    """A table becomes the grid of `bits`, or else the grid nearest to it in size."""
    expected = f"actual with surface={link.surface.name}"
    require(not link.surface.free_amplitudes, "design_for", expected, "ideal")
    if states := link.surface.own_states:
        finest_first = range(MAX_BITS, 0, -1)
        bits = bits or min(finest_first, key=lambda b: abs(2**b - states))
    return replace(link, bits=bits if states else link.bits, surface=IDEAL)


@dataclass(frozen=True)
class AsIfIdeal:
    """Run `solver` for lossless, ungrouped elements on an even grid, then take the nearest states.

    A table is taken for the grid nearest in size, or for that of `bits` (a network's own), turned
    to fit its phases best. A group takes the state nearest its members' mean phase. With `refit`,
    W is designed again for the channel that results, as an access point that measures it would.
    """

    solver: Solver
    refit: bool = True
    bits: int | None = None

    @property
    def supports(self) -> Supports:
        own = self.solver.supports

        def limits(shape: Shape, link: Link) -> None:
            if not link.surface.among(PASSIVE_SURFACES):
                raise InputError(f"design_for is not defined for surface={link.surface.name}")
            if own.limits:
                own.limits(shape, as_ideal(link, self.bits))

        return replace(own, surfaces=(*own.surfaces, *PASSIVE_SURFACES), limits=limits)

    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        if link.surface == IDEAL:
            return self.solver.solve(channels, link, seed)
        assumed = as_ideal(link, self.bits)
        offset = _grid_offset(link, assumed)
        # Turning the direct links back is the same problem as turning the grid.
        seen = channels.scaled(1.0, cmath.exp(-1j * offset))
        naive = self.solver.solve(seen, assumed, seed)
        design = self._on_surface(naive, offset, channels, link, seed)
        return replace(design, by_one_user=naive.by_one_user)

    def _on_surface(
        self, naive: Design, offset: float, channels: Channels, link: Link, seed: int
    ) -> Design:
        control = control_of(Design(naive.phase.detach().cpu().double() + offset), link)
        if not (self.refit and naive.reflects):
            design = design_at(control, naive.W, link, channels.elements)
            return replace(design, reflects=naive.reflects)
        if not ON_RATES.takes(link):
            return design_with_best_precoder(control, channels, link, seed)
        with threads_for_kernels():
            problem = make_problem(channels, link)
            given = problem.precoder_of(naive)
            answers = [(control, given), (control, best_precoder(problem, control, seed))]
            return problem.design(*best_answer(problem, answers, seed))


def _grid_offset(link: Link, assumed: Link) -> float:
    """The turn of the assumed grid that brings its levels closest in phase to a table's states."""
    if not link.response.is_table:
        return 0.0
    grid = assumed.response.controls()
    offsets = level_phase(torch.arange(OFFSETS_TRIED), OFFSETS_TRIED * len(grid))
    wanted = offsets[:, None] + grid
    _, reached, _ = link.response.state(link.response.control_nearest(wanted))
    miss = (wanted - reached + TURN / 2) % TURN - TURN / 2
    return float(offsets[miss.square().sum(-1).argmin()])
