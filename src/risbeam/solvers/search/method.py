"""The default method: a multi-start search over phases that accounts for the change in W."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
import torch
from numpy.typing import NDArray
from pydantic import Field
from torch import Tensor

from risbeam.errors import require
from risbeam.physics.channels import Channels, Shape
from risbeam.physics.design import ANY_LAYOUT, RATE_OBJECTIVES, Design, Supports, control_of
from risbeam.physics.link import Link
from risbeam.physics.precoders import downlink_precoder
from risbeam.physics.response import Response
from risbeam.physics.scoring import score
from risbeam.solvers.exhaustive import FREE_USERS, Exhaustive
from risbeam.solvers.kernels.rounds import Incumbents
from risbeam.solvers.kernels.threads import threads_for_kernels
from risbeam.solvers.kernels.uplink import Batch, as_batch, kernel_states
from risbeam.solvers.parts.expected_rate import Answer, best_answer, fit_precoder, leakage
from risbeam.solvers.parts.precoding import best_precoder
from risbeam.solvers.parts.problem import Problem, make_problem
from risbeam.solvers.parts.unreachable import leaving_out_unreachable_users
from risbeam.solvers.registry import SOLVERS, make_solver
from risbeam.solvers.search.fast_path import search_arrays
from risbeam.solvers.search.runner import SearchOptions, search_batch
from risbeam.solvers.search.swarm import require_room_for_cascade, swarm_design

MAX_EFFORT = 1000
# On up to SMALL_SURFACE elements, a design that reaches the share NEAR_MISS of its floors gets a
# second try: with every setting if there are few, and otherwise with more effort.
SMALL_SURFACE, NEAR_MISS, FEW_SETTINGS, RETRY_EFFORT = 24, 0.7, 2**12, 8


@dataclass(frozen=True)
class Search:
    """Time grows about in proportion to `effort`. `start` names a method to polish."""

    effort: Annotated[int, Field(strict=True, ge=1, le=MAX_EFFORT)] = 1
    start: str | None = None

    def __post_init__(self) -> None:
        others = [name for name in SOLVERS.names() if name != "search"]
        expected = f"null or one of {', '.join(others)}"
        require(self.start is None or self.start in others, "method.start", expected, self.start)

    @property
    def supports(self) -> Supports:
        return Supports(RATE_OBJECTIVES, limits=self._limits, layouts=ANY_LAYOUT)

    def _limits(self, shape: Shape, link: Link) -> None:
        if link.shares_setting or link.user_antennas > 1:
            require_room_for_cascade(shape, "search")
        self._limits_of_start(shape, link)

    def _limits_of_start(self, shape: Shape, link: Link) -> None:
        if self.start is not None:
            name = f"method.start={self.start}"
            make_solver(self.start).supports.require(shape, link, name, "method.start=null")

    @leaving_out_unreachable_users
    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        if self.start is not None:
            self._limits_of_start(channels.shape, link)
            design = make_solver(self.start).solve(channels, link, seed)
            return self.polish(design, channels, link, seed)
        channels, link = _without_observers(channels, link)
        if link.layout:
            return swarm_design(channels, link, seed, self.effort)
        design = self._design(channels, link, seed)
        if link.objective.floors_are_enough and not (link.csi.estimates or link.csi.random_truths):
            return self._retry_misses(design, channels, link, seed)
        return design

    def _design(self, channels: Channels, link: Link, seed: int) -> Design:
        if found := search_arrays(channels, link, self.effort, seed):
            return found
        with threads_for_kernels():
            problem = make_problem(channels, link)
            return problem.design(*best_answer(problem, self._answers(problem, None, seed), seed))

    def _retry_misses(self, design: Design, channels: Channels, link: Link, seed: int) -> Design:
        """On a small surface one element decides a floor, and the kernel only estimates rates."""
        groups = link.surface.group_count(channels.elements)
        if groups > SMALL_SURFACE:
            return design
        first, floors = score(design, channels, link), torch.tensor(link.objective.min_rates)
        near = ~first.feasible & (first.rates >= NEAR_MISS * floors).all(-1)
        if not near.any():
            return design
        few = link.levels and channels.users <= FREE_USERS and link.levels**groups <= FEW_SETTINGS
        harder = replace(self, effort=min(RETRY_EFFORT * self.effort, MAX_EFFORT))
        second = (Exhaustive().solve if few else harder._design)(channels[near], link, seed)
        met = score(second, channels[near], link).feasible
        samples = near.nonzero()[met, 0]
        parts = {name: getattr(design, name) for name in ("phase", "W", "level")}
        mended = {
            name: old.index_copy(0, samples, getattr(second, name)[met].to(old))
            for name, old in parts.items()
            if old is not None
        }
        return replace(design, **mended)

    @threads_for_kernels()
    def polish(self, design: Design, channels: Channels, link: Link, seed: int) -> Design:
        """Search from `design` as well as afresh, and keep it wherever nothing better is found.

        With eta > 0, better means in expectation. A design without a surface gives only its phases.
        """
        channels, link = _without_observers(channels, link)
        if link.layout:
            return swarm_design(channels, link, seed, self.effort, design)
        problem = make_problem(channels, link)
        control = control_of(design, link).detach().cpu()
        given = control, problem.precoder_of(design)
        answers = [given, *self._answers(problem, control, seed)]
        return problem.design(*best_answer(problem, answers, seed))

    def _answers(self, problem: Problem, start: Tensor | None, seed: int) -> list[Answer]:
        found = self._search(problem, start, seed)
        if problem.variance is None or problem.floors is not None:
            return [found]
        # Leakage only stands in for the expected rate, and misjudges close calls on whom to serve.
        # So draws of the error decide between its choice and each user alone.
        users = torch.eye(len(problem.weights), dtype=torch.float64)[problem.weights > 0]
        alone = [
            self._search(replace(problem, weights=user, variance=None), None, seed)
            for user in users
        ]
        return [
            (control, fit_precoder(problem.at(control), problem.channel(control), W, seed))
            for control, W in (found, best_answer(problem, alone, seed))
        ]

    def _search(self, problem: Problem, start: Tensor | None, seed: int) -> Answer:
        batch = as_batch(problem)
        incumbents = _first_incumbents(problem, batch, start)
        polishing = start is not None
        options = SearchOptions(problem.response, problem.link.objective, self.effort, polishing)
        search_batch(batch, incumbents, options, seed)
        control = _control_of(incumbents.reflection, problem.response)
        powers = torch.from_numpy(incumbents.power).double()
        if problem.floors is not None:
            return control, best_precoder(problem, control, seed, powers)
        leak = leakage(problem.at(control))
        return control, downlink_precoder(problem.channel(control), powers, leak)


def _without_observers(channels: Channels, link: Link) -> tuple[Channels, Link]:
    """No objective on the rates looks at them."""
    if not link.observers:
        return channels, link
    users = torch.arange(channels.users) < link.streams(channels.users)
    return channels.for_users(users), replace(link, observers=0)


def _first_incumbents(problem: Problem, batch: Batch, start: Tensor | None) -> Incumbents:
    G, Hr, response = torch.from_numpy(batch.G), torch.from_numpy(batch.Hr), problem.response
    reflection = np.full(G.shape[:2], kernel_states(response)[0], batch.G.dtype)
    if start is not None:
        reflection[:] = response.reflection(start).numpy() / response.peak_amplitude
    power = np.tile(batch.weights, (len(G), 1))
    if G.ndim == 4:
        # Rows of a cascade stand in for G's, and its columns for Hr's. Only their shape matters.
        size = torch.linalg.vector_norm(G, dim=(1, 2, 3), keepdim=True)
        G = G / size.clamp_min(torch.finfo(size.dtype).tiny)
        G, Hr = G.flatten(1, 2), G.transpose(1, 2).flatten(2)
    return Incumbents((G.mH @ G).numpy(), (Hr.conj() @ Hr.mT).numpy(), reflection, power)


def _control_of(reflection: NDArray[Any], response: Response) -> Tensor:
    """The controls (L, C) of what the kernel found."""
    if response.ideal:
        return response.on_grid(torch.from_numpy(np.angle(reflection)).double())
    distances = [np.abs(reflection - state) for state in kernel_states(response)]
    return response.controls()[np.argmin(distances, 0)]
