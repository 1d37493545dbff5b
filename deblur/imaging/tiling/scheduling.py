"""Run tasks on the threads of this machine."""

import threading
from collections.abc import Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import partial

from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.tiling.tasks import TileTask

_MOST_LARGE = 2  # Large tasks at once.


class Monitor:
    """Hears how tasks fare, from any thread. This one only lets a failure stop them all."""

    def advanced(self, task: TileTask, share: float) -> None:
        """A further share is done, often zero. Raise CancelledError to stop all the tasks."""

    def finished(self, task: TileTask) -> None:
        """The task's result is stored."""

    def failed(self, task: TileTask, error: Exception) -> None:
        """The other tasks go on, unless this raises."""
        raise error

    def waiting(self, workers: int) -> None:
        """No task has finished lately, on a cluster with so many workers. It may raise too."""


def run_here(tasks: Sequence[TileTask], workers: int, monitor: Monitor | None = None) -> None:
    """Run the tasks on at most `workers` cores of this machine."""
    stopped, monitor = threading.Event(), monitor or Monitor()
    at_once = max(min(workers, len(tasks)), 1)
    if any(task.large for task in tasks):
        at_once = min(at_once, _MOST_LARGE)

    def watch(task: TileTask, share: float) -> None:
        if stopped.is_set():
            raise CancelledError
        monitor.advanced(task, share)

    def run(task: TileTask) -> None:
        try:
            with ThreadPool(workers // at_once, partial(watch, task)) as threads:
                task.store(task.solve(task.load(), threads))
        except CancelledError:
            raise
        except Exception as error:
            monitor.failed(task, error)
        else:
            monitor.finished(task)

    if len(tasks) == 1:  # A small picture does not even import Dask.
        run(tasks[0])
        return
    import dask.threaded

    # Dask takes tasks in falling order of their keys; this keeps the tiles of a file together.
    graph = {("tile", len(tasks) - i): (partial(run, task),) for i, task in enumerate(tasks)}
    with ThreadPoolExecutor(at_once) as pool:  # Dask's shared pool would not survive a fork.
        try:
            # Without the caller's callbacks: a cache among them would take these keys for done.
            dask.threaded.get(graph, list(graph), pool=pool, callbacks=())  # type: ignore[arg-type]
        finally:
            stopped.set()
