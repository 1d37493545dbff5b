"""Messages and progress: a bar on a terminal, plain lines when piped, less with --quiet."""

import sys
import threading
import time
import traceback
from pathlib import Path
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn

from deblur.cli import messages
from deblur.errors import InternalError, describe
from deblur.pipeline.listener import Listener

_SECONDS_BETWEEN_LINES = 5
_TELLING_SHARE, _TELLING_SECONDS = 0.03, 3  # Of the work, before the time remaining is shown.


class Reporter(Listener):
    """Prints what it hears. The bar runs from the first progress to the end of a `with` block."""

    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        self._last_line = time.monotonic()
        self._first: tuple[float, float] | None = None
        self._lock = threading.Lock()
        self._bar = Progress(
            BarColumn(),
            TaskProgressColumn(),
            "{task.description}",
            console=Console(
                stderr=True, soft_wrap=True, markup=False, emoji=False, highlight=False
            ),
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
        )
        self._task = self._bar.add_task("")
        self._on_terminal = sys.stderr.isatty() and not quiet

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar.live.is_started:
            self._bar.stop()

    def note(self, line: str) -> None:
        if not self._quiet:
            print(line + "\n", end="", flush=True)  # One write, so threads cannot interleave.

    def warn(self, line: str) -> None:
        messages.warn(line)

    def failed(self, source: Path, error: Exception) -> None:
        if isinstance(error, InternalError):
            sys.stderr.write("".join(traceback.format_exception(error.__cause__)))
        message = describe(error)
        messages.complain(message if message.startswith(str(source)) else f"{source}: {message}")

    def _remaining(self, now: float, share: float) -> str:
        """Go by the pace since the first progress, once there has been enough of it to tell."""
        self._first = began, before = self._first or (now, share)
        if share - before < _TELLING_SHARE or now - began < _TELLING_SECONDS:
            return ""
        return f"{(now - began) * (1 - share) / (share - before):.0f} s remaining"

    def progress(self, done: float, total: float) -> None:
        with self._lock:
            now, share = time.monotonic(), done / total
            if self._first is None:
                self._last_line = now
            remaining = self._remaining(now, share)
            if self._on_terminal:
                words = remaining or "working out the time remaining"
                self._bar.update(self._task, completed=done, total=total, description=words)
                self._bar.start()
            elif now - self._last_line >= _SECONDS_BETWEEN_LINES and 0.005 < share < 0.995:
                self._last_line = now
                self.note(f"{share:.0%} done" + (remaining and f", {remaining}"))
