"""Restore any number of files, a few at a time, so that the cores stay busy."""

import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from deblur.errors import EXPECTED, as_bug
from deblur.files.reading import split_hdu
from deblur.imaging.arrays.cores import available_cores
from deblur.imaging.arrays.threads import serial_blas
from deblur.imaging.tiling import cluster
from deblur.imaging.tiling.scheduling import Monitor, run_here
from deblur.imaging.tiling.tasks import TileTask
from deblur.options.files import Options
from deblur.pipeline.given import read_given
from deblur.pipeline.listener import Listener
from deblur.pipeline.one_file import OpenFile, RestoredFile
from deblur.pipeline.plan import Plan

# Files are read until each core has this much to do, which bounds the memory of a batch.
_PIXELS_FOR_EACH_CORE = 2_000_000
_FILES_FOR_EACH_CORE = 8
_CONNECT_SECONDS = 10
_BYTES_IN_A_FOLDER = 2**28  # For OME-Zarr, whose chunks may be too many to count.


class Summary(NamedTuple):
    written: list[RestoredFile]
    skipped: list[RestoredFile]
    failed: list[Path]
    several: bool
    """Whether a folder, or more than one input, was named."""


def _connect(address: str) -> Any:
    """Return a client of the dask.distributed scheduler at this address."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "--scheduler needs dask.distributed: install deblur with its [cluster] extra"
        ) from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, AssertionError) as error:
        raise ValueError(f"--scheduler {address}: cannot connect ({error})") from error


def _weight(source: Path) -> int:
    """A file's share of the progress. Its size is the best guess before it is read."""
    path = split_hdu(source)[0]
    return path.stat().st_size if path.is_file() else _BYTES_IN_A_FOLDER * path.is_dir()


class _Batch(Monitor):
    def __init__(
        self, inputs: Sequence[Path], output: str | None, options: Options, listener: Listener
    ) -> None:
        self._options, self._listener, self._lock = options, listener, threading.Lock()
        self._psf = read_given(options)
        self._written: list[RestoredFile] = []
        self._failed: dict[Path, None] = {}
        self._plan = Plan(inputs, output, options, self._fail)
        self._done, self._total = 0.0, float(sum(map(_weight, self._plan.outputs)))
        self._owners: dict[TileTask, tuple[OpenFile, float]] = {}
        """Each task under way, with its file and its share of the progress."""
        self._unfinished = Counter[Path]()
        self._had_workers = False

    def _fail(self, source: Path, error: Exception) -> None:
        with self._lock:
            first = source not in self._failed
            self._failed[source] = None
        if first:
            self._listener.failed(source, error)

    @contextmanager
    def _guard(self, source: Path) -> Iterator[None]:
        try:
            yield
        except (CancelledError, ModuleNotFoundError):  # Neither is about this file.
            raise
        except Exception as error:
            self._fail(source, error if isinstance(error, EXPECTED) else as_bug(error))

    def _progress(self, done: float = 0.0, dropped: float = 0.0) -> None:
        with self._lock:
            self._done += done
            self._total -= dropped
            total = max(self._total, 1.0)
            self._listener.progress(min(self._done, total), total)

    def advanced(self, task: TileTask, share: float) -> None:
        self._listener.checkpoint()
        if share:
            self._progress(share * self._owners[task][1])

    def finished(self, task: TileTask) -> None:
        file, _ = self._owners[task]
        with self._lock:
            self._unfinished[file.source] -= 1
            last = self._unfinished[file.source] == 0
        if last:
            self._write(file)

    def failed(self, task: TileTask, error: Exception) -> None:
        # The input was checked before it became tasks, so here even a ValueError is a bug.
        of_the_machine = isinstance(error, MemoryError | OSError)
        self._fail(self._owners[task][0].source, error if of_the_machine else as_bug(error))

    def waiting(self, workers: int) -> None:
        self._listener.checkpoint()
        if self._had_workers and not workers:
            self._listener.warn(
                f"the cluster at {self._options.scheduler} lost its last worker; waiting for one"
            )
        self._had_workers = workers > 0

    def _write(self, file: OpenFile) -> None:
        self._listener.checkpoint()
        with self._guard(file.source):
            # The output may have appeared meanwhile.
            self._plan.destinations.check(file.output, make_folder=True)
            self._written.append(file.write())

    def _open(self, source: Path, files: ExitStack) -> int:
        """Read a file and take on its tasks. Return how many pixels they hold."""
        self._listener.checkpoint()
        file, weight = None, _weight(source)
        with self._guard(source):
            file = OpenFile(
                source, self._plan.outputs[source], self._psf, self._options, self._listener
            )
            files.callback(file.close)
        if file is None or not file.tasks:
            if file is not None:
                self._write(file)
            self._progress(dropped=weight)
            return 0
        pixels = sum(task.pixels for task in file.tasks)
        self._owners |= {task: (file, weight * task.pixels / pixels) for task in file.tasks}
        self._unfinished[source] = len(file.tasks)
        return pixels

    def _restore_some(self, waiting: list[Path], client: Any, files: ExitStack) -> None:
        """Take enough files off `waiting` to keep the cores busy, and restore them together."""
        cores, pixels = (
            cluster.cluster_threads(client) if client else available_cores(self._options.workers),
            0,
        )
        for _ in range(_FILES_FOR_EACH_CORE * cores):
            if waiting and pixels < _PIXELS_FOR_EACH_CORE * cores:
                pixels += self._open(waiting.pop(0), files)
        if client:
            cluster.run_on_cluster(list(self._owners), client, self)
        elif self._owners:
            run_here(list(self._owners), cores, self)
        self._owners.clear()  # Dask's graph may outlive this call; the pictures must not.

    def run(self) -> Summary:
        address, waiting = self._options.scheduler, list(self._plan.outputs)
        for note in self._psf.notes:
            self._listener.note(note)
        with serial_blas(), ExitStack() as stack:
            client = None
            if address and waiting:
                client = stack.enter_context(_connect(address))
                self._had_workers = bool(client.nthreads())
                if not self._had_workers:
                    self._listener.warn(
                        f"the cluster at {address} has no workers yet; waiting for one"
                    )
            self._progress()
            while waiting:
                with ExitStack() as files:
                    self._restore_some(waiting, client, files)
        skipped = [RestoredFile(path, "skipped") for path in self._plan.skipped.values()]
        return Summary(self._written, skipped, list(self._failed), self._plan.several)


def restore_files(
    inputs: Sequence[Path], output: str | None, options: Options, listener: Listener
) -> Summary:
    """Restore pictures and folders of them. Every output is checked before any work starts.

    A fault of the whole request is raised. One bad file goes to the listener, and the rest go on.
    """
    return _Batch(inputs, output, options, listener).run()
