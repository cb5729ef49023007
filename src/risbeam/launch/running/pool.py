"""`launcher=parallel`: workers on this machine.

Each has an executor of its own, as joblib's one pool ends all its workers when one of them dies.
"""

import contextlib
import multiprocessing
import os
from collections import deque
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait

from joblib.externals.loky import ProcessPoolExecutor

from risbeam.errors import RisbeamError
from risbeam.extensions.carrying import Parcel
from risbeam.launch import interrupts
from risbeam.launch.messages import explain
from risbeam.launch.running.hydra_jobs import run_parcel
from risbeam.launch.running.worker import Failure

GRACE_SECONDS = interrupts.DATABASE_WAIT_SECONDS + 16
LIBRARIES = ("OMP", "OPENBLAS", "MKL", "NUMBA")


def run(parcels: Sequence[Parcel], size: int, threads: int) -> list[Failure | None]:
    """In `size` workers, each of which has `threads` for its libraries."""
    variables = (f"{library}_NUM_THREADS" for library in LIBRARIES)
    limits = {name: os.environ.get(name, str(threads)) for name in variables}
    others = set(multiprocessing.active_children())
    results: list[Failure | None] = [None] * len(parcels)
    waiting = deque(enumerate(parcels))
    idle: list[ProcessPoolExecutor] = []
    running: dict[Future[Failure | None], tuple[int, ProcessPoolExecutor]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < size:
                number, parcel = waiting.popleft()
                worker = idle.pop() if idle else _start_worker(limits)
                running[worker.submit(_serve, parcel)] = number, worker
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                number, worker = running.pop(future)
                if (error := future.exception()) is None:
                    results[number] = future.result()
                    idle.append(worker)
                    continue
                worker.shutdown(kill_workers=True)
                results[number] = Failure("its worker died, perhaps for lack of memory")
                if not isinstance(error, BrokenExecutor):
                    results[number] = Failure(f"its worker failed: {explain(error)}")
    finally:
        if running:
            # Give them a moment to close their runs.
            for process in set(multiprocessing.active_children()) - others:
                with contextlib.suppress(ProcessLookupError):
                    process.terminate()
            wait(running, GRACE_SECONDS)
        # They would keep this launch's folder, environment and code.
        for worker in (*idle, *(worker for _, worker in running.values())):
            worker.shutdown(kill_workers=worker not in idle)
    return results


def _start_worker(limits: dict[str, str]) -> ProcessPoolExecutor:
    serve = {"initializer": interrupts.become_worker, "initargs": (os.getpid(),)}
    return ProcessPoolExecutor(1, env=limits, **serve)


def _serve(parcel: Parcel) -> Failure | None:
    try:
        interrupts.catch_signals(exit_on_second=False)
        return run_parcel(parcel)
    except interrupts.Interrupted:
        raise RisbeamError("it was interrupted") from None
    finally:
        interrupts.note_signals()
