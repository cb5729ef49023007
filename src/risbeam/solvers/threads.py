"""Running a compiled kernel on as many threads as PyTorch uses.

The kernels release the GIL and run on plain threads. Numba's own pool would spin beside
PyTorch's, take longer to compile, and not survive a fork.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue

import numba
import torch

# Several blocks a thread, so that a thread that is held up does not hold up the rest.
BLOCKS_PER_THREAD = 8

Blocks = Iterator[tuple[int, int]]


def share_samples(worker: Callable[[Blocks], None], samples: int) -> None:
    """Call `worker` once on each thread; between them they get every (first, stop) block."""
    most = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    threads = max(1, min(torch.get_num_threads(), most, samples))
    if threads == 1:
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
