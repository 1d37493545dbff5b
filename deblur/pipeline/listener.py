"""How the work on files talks to whoever asked for it. Nothing in `files` prints."""

from pathlib import Path


class Listener:
    """Any thread may call these. This one is silent, and lets the first failure stop the work."""

    def note(self, line: str) -> None:
        """What was found or done."""

    def warn(self, line: str) -> None:
        """The result may not be what the user wanted."""

    def progress(self, done: float, total: float) -> None:
        """`total` is above zero. It shrinks when a file turns out to need no work."""

    def checkpoint(self) -> None:
        """Called often. Raise `concurrent.futures.CancelledError` to stop all the work."""

    def failed(self, source: Path, error: Exception) -> None:
        """One of `errors.EXPECTED`, or an `InternalError`. Other files go on unless this raises."""
        raise error
