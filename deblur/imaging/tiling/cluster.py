"""Run tasks on a dask.distributed cluster."""

import queue
from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from deblur._quiet import ignoring_warnings
from deblur.imaging.methods.tile import RestoredTile
from deblur.imaging.tiling.scheduling import Monitor
from deblur.imaging.tiling.tasks import TileTask

_SECONDS_BETWEEN_LOOKS = 0.5


def cluster_threads(client: Any) -> int:
    """Return how many tiles the cluster can work on at once; one while it waits for workers."""
    return max(int(sum(client.nthreads().values())), 1)


def _result(future: Any) -> RestoredTile:
    """Return a task's result. A fault of the cluster, and not of the task, is an OSError."""
    from distributed import KilledWorker

    try:
        return future.result()
    except (KilledWorker, CancelledError) as error:
        raise ConnectionError(f"the cluster lost a tile: {error}") from error


def _next(finished: queue.SimpleQueue[Any], client: Any, monitor: Monitor) -> Any:
    """Wait for a future. A cluster with no workers would keep us waiting without a word."""
    while True:
        with suppress(queue.Empty):
            return finished.get(timeout=_SECONDS_BETWEEN_LOOKS)
        with suppress(OSError):  # If the scheduler is gone, the futures say so.
            if client.status == "running":
                monitor.waiting(len(client.nthreads()))


def run_on_cluster(tasks: Sequence[TileTask], client: Any, monitor: Monitor) -> None:
    """Run the tasks on a cluster, whose workers need no access to the files.

    A tile's pixels travel inside its task, so the scheduler can rerun it when a worker is lost.
    Only a few are under way at once, which bounds the memory here and on the scheduler.
    """
    waiting, finished = iter(tasks), queue.SimpleQueue[Any]()
    running: dict[Any, TileTask] = {}

    def top_up() -> None:
        most = 2 * cluster_threads(client)
        while len(running) < most and (task := next(waiting, None)):
            try:
                pixels = task.load()
            except OSError as error:  # A damaged chunk fails its own file alone.
                monitor.failed(task, error)
                continue
            with ignoring_warnings():  # Of "sending a large graph".
                future = client.submit(task.solve, pixels, None, pure=False)
            running[future] = task
            future.add_done_callback(finished.put)

    top_up()
    while running:
        future = _next(finished, client, monitor)
        task = running.pop(future)
        monitor.advanced(task, 1.0)
        try:
            task.store(_result(future))
        except Exception as error:
            monitor.failed(task, error)
        else:
            monitor.finished(task)
        top_up()
