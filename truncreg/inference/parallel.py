"""Run numbered tasks through joblib, with results that do not depend on the workers."""

import itertools
import os
import pickle
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

import numba
import numpy as np
from threadpoolctl import ThreadpoolController

from truncreg.kernels.threads import CORES

if TYPE_CHECKING:
    from tqdm import tqdm

T = TypeVar("T")
_QUIET_SECONDS = 3.0
_SECONDS_BETWEEN_LOG_LINES = 60.0
_CHUNKS_PER_WORKER = 8
_NUMBA_THREADS: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
_LOCKS: dict[int, threading.Lock] = {}  # by process, since a forked worker could inherit a held one


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_thread(n_jobs: int | None = None) -> Iterator[None]:
    """Keep BLAS to one thread within a ``with`` block, and lend its cores to our own kernels.

    Its threads would fight joblib's workers, and its sums depend on how many there are. The number
    that it had reflects the usual limits, such as OMP_NUM_THREADS. ``n_jobs`` may lower that.
    """
    lock, limit = _LOCKS.setdefault(os.getpid(), threading.Lock()), ExitStack()
    with lock:
        threads = [library.num_threads for library in _blas().lib_controllers]
        # The setting may be shared by all threads. One that finds another's limit in place must
        # not "restore" that limit after the other has lifted it.
        if any(count != 1 for count in threads):
            limit.enter_context(_blas().limit(limits=1))
    cores = CORES.get() or min(min(threads, default=1), _NUMBA_THREADS)
    token = CORES.set(min(cores, n_jobs) if n_jobs and n_jobs > 0 else cores)
    try:
        yield
    finally:
        CORES.reset(token)
        with lock:
            limit.close()


def _run_chunk(task: Callable[[int], T], numbers: Sequence[int]) -> list[T]:
    with one_thread(n_jobs=1):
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


def _through_joblib(
    task: Callable[[int], T], chunks: list[range], n_jobs: int | None
) -> Iterator[list[T]]:
    import joblib

    return_as = "generator"
    if not getattr(joblib.parallel.get_active_backend()[0], "supports_return_generator", False):
        # This is the multiprocessing backend, whose plain pickle would also refuse a lambda.
        return_as, task = "list", joblib.wrap_non_picklable_objects(task, keep_wrapper=False)
    # Memory-mapped arrays are read-only, and would make numba compile everything again.
    run = joblib.Parallel(n_jobs, return_as=return_as, max_nbytes=None)
    yield from run(joblib.delayed(_run_chunk)(task, chunk) for chunk in chunks)


def _progress_bar(count: int, progress: bool | None, label: str) -> "tqdm":
    from tqdm import tqdm

    # A terminal or a notebook redraws the bar in place. A log file keeps every version.
    terminal = getattr(sys.stderr, "isatty", lambda: False)()
    redrawn = terminal or type(sys.stderr).__module__.startswith("ipykernel")
    interval = 0.1 if redrawn else _SECONDS_BETWEEN_LOG_LINES
    return tqdm(
        total=count,
        desc=label,
        delay=0.0 if progress else _QUIET_SECONDS,
        disable=progress is False or sys.stderr is None,
        leave=False,
        mininterval=interval,
        miniters=1,
    )


def run_tasks(
    task: Callable[[int], T], count: int, n_jobs: int | None, progress: bool | None, label: str
) -> list[T]:
    """Return ``task(0), ..., task(count - 1)``. By default a bar appears on long runs only."""
    import joblib

    client = (
        None if n_jobs == 1 else getattr(joblib.parallel.get_active_backend()[0], "client", None)
    )
    workers = sum(client.nthreads().values()) if client else joblib.effective_n_jobs(n_jobs)
    results: list[T] = []
    with _progress_bar(count, progress, label) as bar, one_thread(n_jobs):
        if client is None and min(workers, count) <= 1:
            for number in range(count):
                results.append(task(number))
                bar.update()
            return results
        edges = np.linspace(0, count, min(max(workers, 1) * _CHUNKS_PER_WORKER, count) + 1)
        chunks = [range(*pair) for pair in itertools.pairwise(edges.astype(int))]
        if client is None:
            finished = _through_joblib(task, chunks, n_jobs)
        else:
            finished = _on_cluster(client, task, chunks)
        for chunk in finished:
            results += chunk
            bar.update(len(chunk))
    return results
