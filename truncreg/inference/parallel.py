"""Run numbered tasks through joblib, with results that do not depend on the workers."""

import itertools
import pickle
from collections.abc import Callable, Iterator, Sequence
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


def _run_packed(packed: bytes, numbers: Sequence[int]) -> list[Any]:
    return _run_chunk(pickle.loads(packed), numbers)


def _on_cluster(client: Any, task: Callable[[int], T], chunks: list[range]) -> Iterator[list[T]]:
    """Send the task to every Dask worker once, so that it also outlives any one of them."""
    import cloudpickle

    packed = client.scatter(cloudpickle.dumps(task), broadcast=True, hash=False)
    futures = [client.submit(_run_packed, packed, chunk, pure=False) for chunk in chunks]
    try:
        for future in futures:
            yield future.result()
    finally:
        client.cancel([*futures, packed])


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

    client = (
        None if n_jobs == 1 else getattr(joblib.parallel.get_active_backend()[0], "client", None)
    )
    workers = sum(client.nthreads().values()) if client else joblib.effective_n_jobs(n_jobs)
    results: list[T] = []
    delay = 0.0 if progress else _QUIET_SECONDS
    with (
        tqdm(total=count, desc=label, delay=delay, disable=progress is False, leave=False) as bar,
        one_thread(),
    ):
        if client is None and min(workers, count) <= 1:
            for number in range(count):
                results.append(task(number))
                bar.update()
            return results
        edges = np.linspace(0, count, min(max(workers, 1) * _CHUNKS_PER_WORKER, count) + 1)
        chunks = [range(*pair) for pair in itertools.pairwise(edges.astype(int))]
        if client is None:
            # Memory-mapped arrays are read-only, and would make numba compile everything again.
            run = joblib.Parallel(n_jobs, return_as="generator", max_nbytes=None)
            finished = run(joblib.delayed(_run_chunk)(task, chunk) for chunk in chunks)
        else:
            finished = _on_cluster(client, task, chunks)
        for chunk in finished:
            results += chunk
            bar.update(len(chunk))
    return results
