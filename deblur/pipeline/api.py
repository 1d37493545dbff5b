"""`restore_file`: the `deblur restore` command as a function."""

import os
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, ParamSpec, Protocol

from deblur.options.fields import from_keywords, option, with_options
from deblur.options.files import Options
from deblur.pipeline.batch import restore_files
from deblur.pipeline.destinations import is_folder
from deblur.pipeline.listener import Listener
from deblur.pipeline.one_file import RestoredFile

_Options = ParamSpec("_Options")
_Path = str | os.PathLike[str]


@dataclass
class _Recorder(Listener):
    """Keeps the messages. An error in the caller's callback cancels the work, and is kept too."""

    callback: Callable[[float], object] | None
    cancel: threading.Event | None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: Exception | None = None

    def note(self, line: str) -> None:
        self.notes.append(line)

    def warn(self, line: str) -> None:
        self.warnings.append(line)

    def progress(self, done: float, total: float) -> None:
        if self.callback is not None and self.error is None:
            try:
                self.callback(done / total)
            except Exception as error:
                self.error = error

    def checkpoint(self) -> None:
        if self.error is not None or (self.cancel is not None and self.cancel.is_set()):
            raise CancelledError


class _RestoreFile(Protocol[_Options]):
    def __call__(
        self,
        input: _Path,
        output: _Path | None = None,
        *_: _Options.args,
        **options: _Options.kwargs,
    ) -> RestoredFile: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class _Arguments(Options):
    progress: Callable[[float], object] | None = option(
        None,
        "called with the share that is done, from 0 to 1, on any thread but on one at a time",
        "function",
    )
    cancel: threading.Event | None = option(
        None, "set it from any thread to stop the work, with nothing written"
    )


def _taking(options: Callable[_Options, object]) -> Callable[[Any], _RestoreFile[_Options]]:
    return partial(with_options, options=options)


@_taking(_Arguments)
def restore_file(input: _Path, output: _Path | None = None, **options: Any) -> RestoredFile:
    """Deblur a file, and write the same bytes as ``deblur restore`` does.

    The result is written whole or not at all, and never over an input. Nothing is printed: the
    command's warnings are issued as `UserWarning`.

    A `psf` may also be a `PsfEstimate`, a `PsfField`, or an array, which is treated as a file that
    holds it would be: a picture of a bead loses its background. A region is (x, y, width, height).

    Parameters
    ----------
    input
        A picture in any format that the command reads.
    output
        A file, or a folder. By default STEM-deblurred, beside the input.
    {options}

    Raises
    ------
    ValueError, OSError
        If an argument or a file is unusable. The message names it.
    concurrent.futures.CancelledError
        If `cancel` was set.
    RuntimeError
        For a bug in deblur. Its ``__cause__`` holds the traceback.
    """
    chosen = from_keywords(_Arguments, "restore_file", options)
    source, recorder = Path(input), _Recorder(chosen.progress, chosen.cancel)
    if is_folder(source):
        raise ValueError(f"{source} is a folder; call restore_file on each of its pictures")
    try:
        summary = restore_files(
            [source], None if output is None else os.fspath(output), chosen, recorder
        )
    except CancelledError:
        if recorder.error is None:
            raise
    if recorder.error is not None:
        raise recorder.error
    if chosen.progress is not None:
        chosen.progress(1.0)
    for warning in recorder.warnings:
        warnings.warn(warning, stacklevel=2)
    (result,) = summary.written + summary.skipped
    return replace(result, notes=tuple(recorder.notes), warnings=tuple(recorder.warnings))
