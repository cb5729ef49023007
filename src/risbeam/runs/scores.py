"""Scoring a method on a case's test or validation channels, and timing it."""

import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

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
from risbeam.physics.scoring import known_channels, solve_and_score
from risbeam.runs.evaluation import Evaluation, GivenSolution
from risbeam.store.records import Metrics


@dataclass(frozen=True)
class Scores:
    """`rates` (L, K) are in bit/s/Hz."""

    rates: Tensor
    metrics: Metrics
    seconds_per_channel: float
    cost: Metrics = field(default_factory=dict)


COUNTED_SAMPLES = 8
_warmed_up: set[object] = set()


class _Timed:
    """A built-in solver has a `warm_up_key`, so that this process warms it up only once."""

    def __init__(self, solver: Solver, warm_up_key: str | None) -> None:
        self.solver = solver
        self.warm_up_key = warm_up_key
        self.supports = solver.supports
        self.seconds = 0.0

    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        problem = self.warm_up_key and (self.warm_up_key, channels.shape, repr(link))
        if not (self.seconds or problem in _warmed_up):
            # One untimed sample first, to load any compiled code.
            self.solver.solve(channels[:1], link, seed)
            _warmed_up.update(filter(None, [problem]))
        start = time.perf_counter()
        design = self.solver.solve(channels, link, seed)
        self.seconds += time.perf_counter() - start
        return design


def score_on(
    solver: Solver,
    chunks: Iterable[Channels],
    case: Case,
    seed: int,
    name: str,
    timed: bool = True,
    metrics: Sequence[str] = (),
    settings: str | None = None,
) -> Scores:
    """`name` stands for the solver in errors, and `metrics` names the registered ones to add."""
    data, clock, link = case.source.data, _Timed(solver, settings), case.link
    how = seed, data.seed, data.test_draws, name
    rates, values = [], []
    for scored in solve_and_score(clock if timed else solver, chunks, link, *how):
        rates.append(scored.outcome.rates)
        values.append(scored.metrics(metrics))
    return Scores(torch.cat(rates), mean_metrics(values), clock.seconds / sum(map(len, rates)))


def score_test_set(evaluation: Evaluation, metrics: Sequence[str] = ()) -> Scores:
    """Of a method, or of the designs in a file, which are not timed."""
    method, case, seed = evaluation.method, evaluation.case, evaluation.seed
    chunks = case.source.test_chunks(case.link.csi)
    if isinstance(method, GivenSolution):
        with method.replayed(case) as replay:
            return score_on(replay, chunks, case, seed, method.label, False, metrics)
    settings = None if method.checkpoint or method.plugin_digest else repr(method)
    how = f"method {method.label!r}", True, metrics, settings
    scores = score_on(solver := method.solver(), chunks, case, seed, *how)
    if not isinstance(solver, TrainedModel):
        return scores
    first = next(case.source.test_chunks(case.link.csi))
    return replace(scores, cost=network_cost(solver, first, case.link))


def evaluate(evaluation: Evaluation, metrics: Sequence[str]) -> Scores:
    """Its test scores, and those on the validation set if a study is to choose by them."""
    method, scores = evaluation.method, score_test_set(evaluation, metrics)
    if isinstance(method, GivenSolution) or not evaluation.validated:
        return scores
    how = evaluation.case, evaluation.seed, f"method {method.label!r}"
    return replace(scores, metrics=_validation_metrics(method.solver(), *how) | scores.metrics)


def network_cost(model: TrainedModel, channels: Channels, link: Link) -> Metrics:
    """Its weights, and its operations for one channel like these."""
    cost = {"weights": float(weight_count(model.network))}
    with suppress(Exception):  # A user's network may do what cannot be counted.
        known = known_channels(channels[:COUNTED_SAMPLES], link, 0)
        cost["operations"] = float(operation_count(model.network, known, link.as_known))
    return cost


def _validation_metrics(solver: Solver, case: Case, seed: int, name: str) -> Metrics:
    """What a study chooses a classical method's settings by."""
    channels = case.link.csi.data_from(case.source.validation_set())
    scores = score_on(solver, in_chunks(channels), case, seed, name)
    metrics = {"val/wsr_hard": scores.metrics["test/wsr"]}
    aim = case.link.objective.aim
    metrics[f"val/{aim}_hard"] = scores.metrics[f"test/{aim}"]
    return metrics | {"val/seconds_per_channel": scores.seconds_per_channel}
