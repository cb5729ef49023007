"""Running the compiled rounds over a batch, with plans and lanes kept between calls."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from risbeam.physics.objective import Objective
from risbeam.physics.response import Response
from risbeam.physics.seeds import derive_seed
from risbeam.solvers.kernels.compiled import compiled_for
from risbeam.solvers.kernels.lanes import LaneArray
from risbeam.solvers.kernels.rounds import Findings, run_rounds
from risbeam.solvers.kernels.surface_lanes import new_surface
from risbeam.solvers.kernels.threads import Blocks, share_samples
from risbeam.solvers.kernels.ties import new_ties
from risbeam.solvers.kernels.uplink import Batch, new_uplink
from risbeam.solvers.search.plan import make_plan


class Task(NamedTuple):
    """What is asked of a batch, besides its arrays."""

    response: Response
    objective: Objective
    effort: int
    polishing: bool


def search_batch(batch: Batch, findings: Findings, task: Task, seed: int) -> None:
    """Leave each sample's best in `findings`."""
    kind = batch.G.shape[1:], batch.G.dtype, batch.weights.tobytes(), batch.views
    idle, counter = _idle_runners(kind, task), derive_seed(seed, "starts")

    def work(blocks: Blocks) -> None:
        try:
            run = idle.pop()
        except IndexError:
            run = _new_runner(batch, findings, task)
        for block in blocks:
            run(batch, findings, counter, *block)
        idle.append(run)

    share_samples(work, len(batch.G))


@functools.lru_cache(maxsize=16)
def _idle_runners(kind: tuple[Any, ...], task: Task) -> list[Callable[..., None]]:
    """A thread takes one out while it works, so no two ever share their lanes."""
    return []


def _new_runner(batch: Batch, findings: Findings, task: Task) -> Callable[..., None]:
    uplink, floors = new_uplink(batch), task.objective.floors(len(batch.weights))
    owed = None if floors is None else floors.numpy()
    sizes = batch.G.shape[1], uplink.antennas
    plan = make_plan(*sizes, batch.weights, owed, task.effort, task.response.ideal, task.polishing)
    beams = LaneArray(batch.G.dtype, uplink.users + 2, uplink.antennas)
    ties = None if owed is None else new_ties(batch, owed, task.objective.floors_are_enough)
    lanes = plan, new_surface(batch, task.response), uplink, beams, ties
    return functools.partial(compiled_for(run_rounds, *lanes, batch, findings), *lanes)
