"""Threads for one restoration.

The kernels are serial and release the GIL. Each restoration owns its threads, so calls from
several threads, or after a fork, share nothing.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import pairwise
from typing import Self, TypeVar

from threadpoolctl import ThreadpoolController

_Result = TypeVar("_Result")
_BAND = 128  # Rows. It is fixed, so that the result does not depend on the number of threads.


class _Keeper(threading.Thread):
    """Holds the process-wide limits until `released`. Only the thread that set one can undo it."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.libraries = ThreadpoolController()
        self.holding, self.released = threading.Event(), threading.Event()

    def run(self) -> None:
        try:
            with self.libraries.limit(limits=1):
                self.holding.set()
                self.released.wait()
        finally:
            self.holding.set()


class _BlasLimit:
    """Some libraries count threads for the process, and others for each calling thread.

    The last caller to leave restores the first kind, and each thread its own of the second.
    """

    def __init__(self) -> None:
        self._lock, self._callers = threading.Lock(), 0
        self._own = threading.local()

    @contextmanager
    def _on_this_thread(self) -> Iterator[None]:
        own = self._own
        if not getattr(own, "callers", 0):
            own.callers, own.limit = 0, ExitStack()
            own.limit.enter_context(self._keeper.libraries.limit(limits=1))
        own.callers += 1
        try:
            yield
        finally:
            own.callers -= 1
            if own.callers == 0:
                own.limit.close()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Hold BLAS to one thread, because our own threads fill the cores."""
        with self._lock:
            if self._callers == 0:
                self._keeper = _Keeper()
                self._keeper.start()
            self._callers += 1
        try:
            self._keeper.holding.wait()
            with self._on_this_thread():
                yield
        finally:
            with self._lock:
                self._callers -= 1
                if self._callers == 0:
                    self._keeper.released.set()
                    self._keeper.join()


serial_blas = _BlasLimit().held


class ThreadPool:
    """A pool of `workers` threads that share the rows of a picture.

    `watch` is called often, with the share of the work done since its last call. It may raise to
    stop the work.
    """

    def __init__(self, workers: int = 1, watch: Callable[[float], None] | None = None) -> None:
        self.workers = workers
        self._watch, self._closed = watch, False
        self._pool = ThreadPoolExecutor(workers) if workers > 1 else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)

    def report(self, share: float) -> None:
        """Tell the watcher of progress. After Ctrl-C, this also ends the jobs still running."""
        if self._closed:
            raise CancelledError
        if self._watch is not None:
            self._watch(share)

    def each(self, jobs: Iterable[Callable[[], _Result]]) -> list[_Result]:
        """Run the jobs, and return their results in order."""

        def run(job: Callable[[], _Result]) -> _Result:
            self.report(0.0)
            return job()

        return list((self._pool.map if self._pool else map)(run, jobs))

    def bands(self, job: Callable[[int, int], _Result], rows: int) -> list[_Result]:
        """Call job(top, bottom) on each band of rows."""
        count = 2 * -(-rows // (2 * _BAND))
        edges = [rows * band // count for band in range(count + 1)]
        return self.each(partial(job, top, bottom) for top, bottom in pairwise(edges))


SERIAL = ThreadPool()
