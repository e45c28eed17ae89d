"""What joblib's Dask backend needs to run our tasks. It is imported only when that is chosen."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager

import cloudpickle
import distributed
from joblib._dask import DaskDistributedBackend

# Before joblib 1.6 the method was named apply_async.
_submit = vars(DaskDistributedBackend).get("apply_async")
if _submit is None:
    _submit = DaskDistributedBackend.submit


class Cluster(DaskDistributedBackend):
    """The backend that the user chose, with its options, for one run."""

    def __init__(self, chosen: DaskDistributedBackend) -> None:
        super().__init__(
            client=chosen.client,
            wait_for_workers_timeout=chosen.wait_for_workers_timeout,
            **chosen.submit_kwargs,
        )

    def effective_n_jobs(self, n_jobs: int | None) -> int:
        # Given one worker, joblib would run all here, and an adaptive cluster would never grow.
        return max(super().effective_n_jobs(n_jobs), 2)

    def submit(self, func: Callable[[], object], callback: Callable[[object], None]) -> Future:
        # joblib waits for ever if Dask itself fails a task, as one that kills its workers.
        def report_failure(done: Future) -> None:
            if done.exception() is not None:
                callback(done.exception())

        future = _submit(self, func, callback)
        future.add_done_callback(report_failure)
        return future

    apply_async = submit

    @contextmanager
    def sent(self, task: object) -> Iterator[distributed.Future]:
        """Send a pickled task to each worker once, and not with every chunk."""
        workers = None
        if not self.submit_kwargs.get("allow_other_workers"):
            workers = self.submit_kwargs.get("workers")
        future = self.client.scatter(cloudpickle.dumps(task), workers, broadcast=True, hash=False)
        try:
            yield future
        finally:
            self.client.cancel(future)
