"""Write a file or a folder whole or not at all."""

import errno
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


def _naming(path: Path, error: OSError) -> OSError:
    return OSError(error.errno, f"cannot write: {error.strerror or error}", str(path))


def check_folder(folder: Path) -> None:
    """Raise OSError unless files can be made in `folder`, once it exists. Leaves nothing behind."""
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not nearest.is_dir():
            raise OSError(errno.ENOTDIR, f"{nearest} is not a folder")
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise _naming(folder, error) from error


def _hidden(target: Path) -> Path:
    return target.with_name(f".deblur-{secrets.token_hex(8)}.partial")


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """Yield a hidden file beside `path`, which takes its place if the block succeeds."""
    target = Path(os.path.realpath(path))  # Write through a link, not over it.
    partial = _hidden(target)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        raise _naming(path, error) from error
    finally:
        with suppress(OSError):
            partial.unlink()


class PartialFolder:
    """A hidden folder at `path`, which takes the place of its destination on `commit`."""

    def __init__(self, destination: Path) -> None:
        self._named, self._target = destination, Path(os.path.realpath(destination))
        self.path, self._old = _hidden(self._target), _hidden(self._target)

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Discard it if the block fails."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            yield
        except BaseException as error:
            self.discard()
            if isinstance(error, OSError):
                raise _naming(self._named, error) from error
            raise

    def commit(self) -> None:
        for path in filter(Path.is_file, self.path.rglob("*")):
            with path.open("r+b") as file:
                os.fsync(file.fileno())
        if self._target.exists():
            self._target.rename(self._old)
        self.path.rename(self._target)
        self.discard()

    def discard(self) -> None:
        if self._old.exists() and not self._target.exists():
            self._old.rename(self._target)
        for path in self.path, self._old:
            shutil.rmtree(path, ignore_errors=True)
