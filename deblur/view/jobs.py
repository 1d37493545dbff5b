"""Slow work, off the server's loop. The page cancels a job by dropping its request."""

import asyncio
import json
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from aiohttp import web

from deblur.errors import EXPECTED, InternalError, as_bug, describe
from deblur.pipeline.listener import Listener

Json = dict[str, Any]
_SECONDS_BETWEEN_REPORTS = 0.3  # Each one costs the browser a frame, on the solver's cores.


class Messages(Listener):
    """Keeps what the command would print. It is cancelled when its `owner` is."""

    def __init__(self, owner: Listener | None = None) -> None:
        self._owner = owner or Listener()
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def note(self, line: str) -> None:
        self.notes.append(line)

    def warn(self, line: str) -> None:
        self.warnings.append(line)

    def checkpoint(self) -> None:
        self._owner.checkpoint()


class Job(Messages):
    def __init__(self, send: Callable[[Json], object]) -> None:
        super().__init__()
        self.cancelled = threading.Event()
        self._send, self._reported = send, time.monotonic()

    def progress(self, done: float, total: float) -> None:
        if done and (now := time.monotonic()) >= self._reported + _SECONDS_BETWEEN_REPORTS:
            self._reported = now
            self._send({"progress": done / total})

    def checkpoint(self) -> None:
        if self.cancelled.is_set():
            raise CancelledError


def one_line(error: Exception) -> str:
    """Name a failure for the page. A bug also leaves its traceback in the terminal."""
    if not isinstance(error, (*EXPECTED, InternalError)):
        error = as_bug(error)
    if isinstance(error, InternalError):
        traceback.print_exception(error.__cause__)
    return describe(error)


class Lane:
    """One job at a time, in order."""

    def __init__(self, reword: Callable[[str], str]) -> None:
        self._reword, self._thread = reword, ThreadPoolExecutor(1)

    def close(self) -> None:
        """Wait for the jobs, which were cancelled when their requests ended."""
        self._thread.shutdown()

    def _outcome(self, work: Callable[[Job], Json], job: Job) -> Json:
        try:
            job.checkpoint()
            return {"result": work(job)}
        except CancelledError:
            return {"error": "cancelled"}
        except Exception as error:
            return {"error": self._reword(one_line(error))}

    async def run(
        self, request: web.Request, work: Callable[[Job], Json], tidy: Callable[[], object] = object
    ) -> web.StreamResponse:
        """Answer in lines of JSON: any number of `progress`, then a `result` or an `error`.

        `tidy` runs after the work, even if that was cancelled before it began.
        """
        loop, events = asyncio.get_running_loop(), asyncio.Queue[Json]()

        def send(event: Json) -> None:
            loop.call_soon_threadsafe(events.put_nowait, event)

        def perform() -> None:
            outcome = self._outcome(work, job)
            tidy()
            send(outcome)

        job = Job(send)
        self._thread.submit(perform)
        response = web.StreamResponse(headers={"Content-Type": "application/x-ndjson"})
        response.force_close()  # Or a browser that drops the request listens on, to reuse it.
        try:
            with suppress(ConnectionError):
                await response.prepare(request)
                while True:
                    event = await events.get()
                    await response.write(json.dumps(event).encode() + b"\n")
                    if "progress" not in event:
                        break
        finally:
            job.cancelled.set()
        return response
