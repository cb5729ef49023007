"""Running the compiled rounds over a batch, with schedules and lanes kept between calls."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from risbeam.physics.objectives import Objective
from risbeam.physics.response import Response
from risbeam.physics.seeds import derive_seed
from risbeam.solvers.kernels.compiled import compiled_for
from risbeam.solvers.kernels.lanes import LaneArray
from risbeam.solvers.kernels.multipliers import new_multipliers
from risbeam.solvers.kernels.rounds import Incumbents, run_rounds
from risbeam.solvers.kernels.surface_lanes import new_surface
from risbeam.solvers.kernels.threads import Blocks, share_samples
from risbeam.solvers.kernels.uplink import Batch, new_uplink
from risbeam.solvers.search.schedule import make_schedule


class SearchOptions(NamedTuple):
    """Besides a batch's sizes, all that its schedule and lanes depend on."""

    response: Response
    objective: Objective
    effort: int
    polishing: bool


def search_batch(batch: Batch, incumbents: Incumbents, options: SearchOptions, seed: int) -> None:
    """Leave each sample's best in `incumbents`."""
    kind = batch.G.shape[1:], batch.G.dtype, batch.weights.tobytes(), batch.receivers
    idle, counter = _idle_runners(kind, options), derive_seed(seed, "starts")

    def work(blocks: Blocks) -> None:
        try:
            run = idle.pop()
        except IndexError:
            run = _new_runner(batch, incumbents, options)
        for block in blocks:
            run(batch, incumbents, counter, *block)
        idle.append(run)

    share_samples(work, len(batch.G))


@functools.lru_cache(maxsize=16)
def _idle_runners(kind: tuple[Any, ...], options: SearchOptions) -> list[Callable[..., None]]:
    """A thread takes one out while it works, so no two ever share their lanes."""
    return []


def _new_runner(
    batch: Batch, incumbents: Incumbents, options: SearchOptions
) -> Callable[..., None]:
    response, objective, effort, polishing = options
    uplink, floors = new_uplink(batch), objective.floors(len(batch.weights))
    nats = None if floors is None else floors.numpy()
    sizes = batch.G.shape[1], uplink.antennas
    schedule = make_schedule(*sizes, batch.weights, nats, effort, response.ideal, polishing)
    beams = LaneArray(batch.G.dtype, uplink.users + 2, uplink.antennas)
    enough = objective.floors_are_enough
    multipliers = None if nats is None else new_multipliers(batch, nats, enough)
    lanes = schedule, new_surface(batch, response), uplink, beams, multipliers
    return functools.partial(compiled_for(run_rounds, *lanes, batch, incumbents), *lanes)
