"""Spreads a large kernel over the cores. numba's own threads are avoided, since they hang after a fork."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise

# Below this many entries, starting threads costs more than it saves.
WORTH_SPLITTING = 20_000_000
# The same for handing a whole readout to a thread that is already running.
WORTH_HANDING_OVER = 500_000
CORES = min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 8)


def split(work: Callable[[int, int], None], count: int) -> None:
    """Divide `count` items among the cores, and call `work` on each core with its start and stop."""
    edges = [count * part // CORES for part in range(CORES + 1)]
    together([partial(work, start, stop) for start, stop in pairwise(edges)])


def together(jobs: Sequence[Callable[[], None]]) -> None:
    """Run the jobs side by side, the first in this thread, and wait for them all."""
    with ThreadPoolExecutor(CORES) as pool:
        others = [pool.submit(job) for job in jobs[1:]]
        jobs[0]()
        for other in others:
            other.result()
