"""Testing under statistical CSI: the surface is set from some draws, and scored on the others."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import tee

from risbeam.physics.channels import Channels
from risbeam.physics.design import Design, Solver, control_of
from risbeam.physics.link import Link
from risbeam.physics.scoring import Scored, in_batches, solve_and_score
from risbeam.physics.seeds import derive_seed
from risbeam.solvers.parts.precoding import design_with_best_precoder


def shown(channels: Channels, link: Link) -> Channels:
    """The part of each sample that the surface is set from."""
    count = link.csi.shown_draws
    return channels.map(lambda gains: gains[:, :count].contiguous()) if count else channels


def fresh(channels: Channels, link: Link) -> Channels:
    """The draws that were not shown."""
    return channels.map(lambda gains: gains[:, link.csi.shown_draws :])


def with_best_precoder(design: Design, channels: Channels, link: Link, seed: int) -> Design:
    """The same setting of the surface, with the best W for `channels`."""
    if not design.reflects:
        link = replace(link, objective=link.objective.without_surface())
        channels = channels.scaled(0.0, 1.0)
    found = design_with_best_precoder(control_of(design, link), channels, link, seed)
    return replace(design, W=found.W)


def solve_and_test(
    solver: Solver,
    chunks: Iterable[Channels],
    link: Link,
    seed: int,
    data_seed: int,
    draws: int,
    name: str,
) -> Iterator[Scored]:
    """`solve_and_score`, but on the fresh draws if the CSI model holds some back."""
    if not link.csi.shown_draws:
        yield from solve_and_score(solver, chunks, link, seed, data_seed, draws, name)
        return
    chunks, again = tee(in_batches(chunks, link))
    seen = (shown(chunk, link) for chunk in again)
    designs = solve_and_score(solver, seen, link, seed, data_seed, draws, name)
    for index, (chunk, scored) in enumerate(zip(chunks, designs, strict=True)):
        others, own_seed = fresh(chunk, link), derive_seed(data_seed, "fresh", index)
        design = with_best_precoder(scored.design, others, link, derive_seed(own_seed, "W"))
        yield Scored(design, others, link, own_seed, draws)
