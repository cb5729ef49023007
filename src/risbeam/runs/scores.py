"""Scoring a method on a case's test or validation channels, and timing it."""

import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from statistics import median

import torch
from torch import Tensor

from risbeam.data.case import Case
from risbeam.networks.catalogue import weight_count
from risbeam.networks.checkpoint import TrainedModel
from risbeam.networks.operations import operation_count
from risbeam.physics.channels import Channels, in_chunks
from risbeam.physics.design import Design, Solver
from risbeam.physics.link import Link
from risbeam.physics.metrics import mean_metrics
from risbeam.physics.scoring import known_channels
from risbeam.runs.evaluation import Evaluation, GivenSolution
from risbeam.solvers.fresh_draws import shown, solve_and_test
from risbeam.store.records import Metrics

COUNTED_SAMPLES = 8
# A short time is noisy, so a first chunk that took less than these seconds is solved again.
REPEATS, SHORT = 3, 1.0
_warmed_up: set[object] = set()


@dataclass(frozen=True)
class Scores:
    """`rates` (L, K) are in bit/s/Hz. `objective` (L,) is there if it is not the WSR.

    `first` is the first sample's setting of the surface, and its W at unit power.
    """

    rates: Tensor
    metrics: Metrics
    seconds_per_channel: float
    first: tuple[Tensor, Tensor]
    objective: Tensor | None = None
    cost: Metrics = field(default_factory=dict)


class Timed:
    """A built-in solver has a `warm_up_key`, so that this process warms it up only once."""

    def __init__(self, solver: Solver, warm_up_key: str | None = None) -> None:
        self.solver, self.warm_up_key, self.supports = solver, warm_up_key, solver.supports
        self.seconds = 0.0
        self.first: tuple[Channels, Link, int] | None = None

    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        problem = self.warm_up_key and (self.warm_up_key, channels.shape, repr(link))
        if not (self.seconds or problem in _warmed_up):
            # One untimed sample first, to load any compiled code.
            self.solver.solve(channels[:1], link, seed)
            _warmed_up.update(filter(None, [problem]))
        start = time.perf_counter()
        design = self.solver.solve(channels, link, seed)
        seconds = time.perf_counter() - start
        if not self.seconds and seconds < SHORT:
            self.first = channels, link, seed
        self.seconds += seconds
        return design

    def seconds_per_channel(self, channels: int) -> float:
        """The median of the time so far and of any repeats, which come after all scoring."""
        times = [self.seconds / channels]
        while self.first and len(times) < REPEATS:
            start = time.perf_counter()
            self.solver.solve(*self.first)
            times.append((time.perf_counter() - start) / len(self.first[0]))
        return median(times)


def score(
    solver: Solver,
    name: str,
    case: Case,
    seed: int,
    metrics: Sequence[str] = (),
    chunks: Iterable[Channels] | None = None,
) -> Scores:
    """On the test channels, or on `chunks`. Errors call it `name`; `metrics` are registered."""
    data, link, rates, values = case.source.data, case.link, list[Tensor](), []
    chunks = chunks or case.source.test_chunks(link.csi)
    for scored in solve_and_test(solver, chunks, link, seed, data.seed, data.test_draws, name):
        if not rates:
            first = scored.outcome.reflection[0], scored.outcome.W[0]
        rates.append(scored.outcome.rates)
        values.append(scored.metrics(metrics))
    seconds = solver.seconds_per_channel(sum(map(len, rates))) if isinstance(solver, Timed) else 0.0
    own = [chunk["test/objective"] for chunk in values if "test/objective" in chunk]
    objective = torch.cat(own) if own else None
    return Scores(torch.cat(rates), mean_metrics(values), seconds, first, objective)


def evaluate(evaluation: Evaluation, metrics: Sequence[str]) -> Scores:
    """Its test scores, and those on the validation set if a study is to choose by them."""
    method, case, seed = evaluation.method, evaluation.case, evaluation.seed
    if isinstance(method, GivenSolution):
        return score(method.replay(case), method.label, case, seed, metrics)
    solver, name, link = method.solver(), f"method {method.label!r}", case.link
    settings = None if method.checkpoint or method.plugin_digest else repr(method)
    scores = score(Timed(solver, settings), name, case, seed, metrics)
    if isinstance(solver, TrainedModel):
        first = next(case.source.test_chunks(link.csi))
        scores = replace(scores, cost=network_cost(solver, first, link))
    if not evaluation.validated:
        return scores
    chunks = in_chunks(link.csi.data_from(case.source.validation_set()))
    found = score(Timed(method.solver()), name, case, seed, chunks=chunks)
    hard = {f"val/{aim}_hard": found.metrics[f"test/{aim}"] for aim in ("wsr", link.objective.aim)}
    speed = {"val/seconds_per_channel": found.seconds_per_channel}
    return replace(scores, metrics=hard | speed | scores.metrics)


def network_cost(model: TrainedModel, channels: Channels, link: Link) -> Metrics:
    """Its weights, and its operations for one channel like these."""
    cost = {"weights": float(weight_count(model.network))}
    with suppress(Exception):  # A user's network may do what cannot be counted.
        known = known_channels(shown(channels[:COUNTED_SAMPLES], link), link, 0)
        cost["operations"] = float(operation_count(model.network, known, link.as_known))
    return cost
