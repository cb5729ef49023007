"""The default method: a multi-start search over phases that accounts for the change in W."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from risbeam.errors import require
from risbeam.physics.channels import Channels
from risbeam.physics.design import Design
from risbeam.physics.link import Link
from risbeam.physics.precoders import downlink_precoder, normalise_power
from risbeam.solvers.kernels.compiled import bind
from risbeam.solvers.kernels.element_pass import new_surface
from risbeam.solvers.kernels.lanes import LaneArray
from risbeam.solvers.kernels.rounds import Findings, run_rounds
from risbeam.solvers.kernels.threads import Blocks, share_samples, threads_for_kernels
from risbeam.solvers.kernels.uplink import Batch, as_batch, new_uplink
from risbeam.solvers.parts.counts import require_count
from risbeam.solvers.parts.expected_rate import Answer, best_answer, fit_precoder, leakage
from risbeam.solvers.parts.problem import Problem, pose
from risbeam.solvers.registry import make_solver, solver_names
from risbeam.solvers.search.plan import make_plan

MAX_EFFORT = 1000


@dataclass(frozen=True)
class Search:
    """Time grows about in proportion to `effort`. `start` names a method to polish."""

    effort: int = 1
    start: str | None = None

    def __post_init__(self) -> None:
        require_count(self.effort, "effort", MAX_EFFORT)
        others = [name for name in solver_names() if name != "search"]
        expected = f"null or one of {', '.join(others)}"
        require(self.start is None or self.start in others, "method.start", expected, self.start)

    def check(self, elements: int, antennas: int, users: int, direct: bool, link: Link) -> None:
        """Refuse what the starting method refuses; the search itself takes any problem."""
        if self.start is not None and (check := getattr(make_solver(self.start), "check", None)):
            check(elements, antennas, users, direct, link)

    @threads_for_kernels()
    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        if self.start is not None:
            direct = channels.Hd is not None
            self.check(channels.elements, channels.antennas, channels.users, direct, link)
            design = make_solver(self.start).solve(channels, link, seed)
            return self.polish(design, channels, link, seed)
        problem = pose(channels, link)
        return problem.design(*best_answer(problem, self._answers(problem, None, seed), seed))

    @threads_for_kernels()
    def polish(self, design: Design, channels: Channels, link: Link, seed: int) -> Design:
        """Search from `design` as well as afresh, and keep it wherever nothing better is found.

        With eta > 0, better means in expectation. A design without a surface gives only its phases.
        """
        problem = pose(channels, link)
        phase = problem.on_grid(design.phase.detach().to("cpu", torch.float64))
        W = normalise_power(design.W.detach().to("cpu", torch.complex128))
        given = phase, W if problem.basis is None else problem.basis.mH @ W
        answers = [given, *self._answers(problem, phase, seed)]
        return problem.design(*best_answer(problem, answers, seed))

    def _answers(self, problem: Problem, start: Tensor | None, seed: int) -> list[Answer]:
        found = self._search(problem, start, seed)
        if problem.variance is None:
            return [found]
        # Leakage only stands in for the expected rate, and misjudges close calls on whom to serve.
        # So draws of the error decide between its choice and each user alone.
        users = torch.eye(len(problem.weights), dtype=torch.float64)[problem.weights > 0]
        alone = [
            self._search(replace(problem, weights=user, variance=None), None, seed)
            for user in users
        ]
        return [
            (phase, fit_precoder(problem, problem.channel(phase), W, seed))
            for phase, W in (found, best_answer(problem, alone, seed))
        ]

    def _search(self, problem: Problem, start: Tensor | None, seed: int) -> Answer:
        batch = as_batch(problem)
        plan = make_plan(batch, self.effort, start is not None, seed)
        findings = _first_findings(batch, start)

        def work(blocks: Blocks) -> None:
            surface, uplink = new_surface(batch, problem.levels), new_uplink(batch)
            beams = LaneArray(batch.G.dtype, uplink.users + 2, uplink.antennas)
            run = bind(run_rounds, batch, plan, findings, surface, uplink, beams)
            for block in blocks:
                run(*block)

        share_samples(work, len(problem))
        phase = problem.on_grid(torch.from_numpy(np.angle(findings.reflection)).double())
        powers = torch.from_numpy(findings.power).double()
        return phase, downlink_precoder(problem.channel(phase), powers, leakage(problem))


def _first_findings(batch: Batch, start: Tensor | None) -> Findings:
    G, Hr = torch.from_numpy(batch.G), torch.from_numpy(batch.Hr)
    reflection = np.ones(G.shape[:2], batch.G.dtype)
    if start is not None:
        reflection[:] = np.exp(1j * start.numpy())
    power = np.tile(batch.weights, (len(G), 1))
    return Findings((G.mH @ G).numpy(), (Hr.conj() @ Hr.mT).numpy(), reflection, power)
