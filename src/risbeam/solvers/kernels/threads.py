"""How the solvers use as many threads as PyTorch does.

The kernels release the GIL and run on plain threads. Numba's own pool would spin beside
PyTorch's, take longer to compile, and not survive a fork.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from queue import SimpleQueue

import torch

# Several blocks a thread, so that a thread that is held up does not hold up the rest.
BLOCKS_PER_THREAD = 8

Blocks = Iterator[tuple[int, int]]

_lent_threads = ContextVar("lent_threads", default=0)


@contextmanager
def threads_for_kernels() -> Iterator[None]:
    """Run PyTorch on one thread, and lend its threads to `share_samples`.

    The solvers' tensors are too small to gain from PyTorch's pool. Its idle threads would spin on
    the kernels' cores, and how it splits a loop changes the last bit of some results.
    """
    threads = torch.get_num_threads()
    if threads == 1:
        yield
        return
    token = _lent_threads.set(threads)
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        _lent_threads.reset(token)


def share_samples(worker: Callable[[Blocks], None], samples: int) -> None:
    """Call `worker` once on each thread; between them they get every (first, stop) block."""
    threads = min(_lent_threads.get() or torch.get_num_threads(), samples)
    if threads > 1:
        from numba import config  # here, so that solvers without kernels do not load Numba

        threads = min(threads, config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    if threads <= 1:
        worker(iter([(0, samples)]))
        return
    length = -(-samples // (threads * BLOCKS_PER_THREAD))
    queue: SimpleQueue[tuple[int, int] | None] = SimpleQueue()
    for first in range(0, samples, length):
        queue.put((first, min(first + length, samples)))
    for _ in range(threads):
        queue.put(None)
    with ThreadPoolExecutor(threads - 1) as pool:
        helpers = [pool.submit(worker, iter(queue.get, None)) for _ in range(threads - 1)]
        worker(iter(queue.get, None))
        for helper in helpers:
            helper.result()
