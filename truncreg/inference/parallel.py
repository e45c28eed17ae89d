"""Run numbered tasks through joblib, with results that do not depend on the workers."""

import itertools
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
_QUIET_SECONDS = 3.0
_CHUNKS_PER_WORKER = 8


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> Any:
    """Keep BLAS to one thread within a ``with`` block.

    Its threads would fight joblib's workers, and its sums depend on how many there are.
    """
    return _pools().limit(limits=1, user_api="blas")


def _run_chunk(task: Callable[[int], T], numbers: Sequence[int]) -> list[T]:
    with one_thread():
        return [task(number) for number in numbers]


def entropy_of(rng: Any) -> list[int]:
    """Draw one seed from a seed or a generator. Task k then uses ``[*entropy, k]``."""
    if isinstance(rng, np.random.RandomState):
        return rng.randint(2**31, size=4).tolist()
    return np.random.default_rng(rng).integers(2**32, size=4).tolist()


def run_tasks(
    task: Callable[[int], T], count: int, n_jobs: int | None, progress: bool | None, label: str
) -> list[T]:
    """Return ``task(0), ..., task(count - 1)``. By default a bar appears on long runs only."""
    import joblib
    from tqdm import tqdm

    workers = min(joblib.effective_n_jobs(n_jobs), count)
    results: list[T] = []
    delay = 0.0 if progress else _QUIET_SECONDS
    with (
        tqdm(total=count, desc=label, delay=delay, disable=progress is False, leave=False) as bar,
        one_thread(),
    ):
        if workers <= 1:
            for number in range(count):
                results.append(task(number))
                bar.update()
            return results
        edges = np.linspace(0, count, min(workers * _CHUNKS_PER_WORKER, count) + 1).astype(int)
        chunks = (joblib.delayed(_run_chunk)(task, range(*e)) for e in itertools.pairwise(edges))
        # Memory-mapped arrays are read-only, and would make numba compile everything again.
        for chunk in joblib.Parallel(n_jobs, return_as="generator", max_nbytes=None)(chunks):
            results += chunk
            bar.update(len(chunk))
    return results
