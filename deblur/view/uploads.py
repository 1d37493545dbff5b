"""Files that the page sends. Their names are labels; the server chooses where they go."""

import re
import secrets
from collections.abc import AsyncIterable
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple, Self

from deblur.files import formats
from deblur.pipeline import destinations

MAX_UPLOAD = 2 * 2**30
"""In bytes."""


class NamedFile(NamedTuple):
    path: Path
    name: str
    """What the user calls it, and a command would."""
    uploaded: bool

    @classmethod
    def local(cls, path: Path) -> Self:
        return cls(path, str(path), False)

    def reword(self, line: str) -> str:
        """Put the user's name for the file in a message."""
        return line.replace(str(self.path), self.name)

    def result_name(self) -> str:
        """Return what the command would call its result."""
        default = destinations.default_name(self.path)
        if not self.uploaded:
            return default
        own_stem = formats.split_name(PurePosixPath(self.name))[0]
        return own_stem + default.removeprefix(destinations.stem(self.path))

    def discard(self) -> None:
        if self.uploaded:
            with suppress(OSError):  # It goes with its folder at the latest.
                self.path.unlink()


def too_large(name: str) -> ValueError:
    return ValueError(
        f"{name}: over the limit of {MAX_UPLOAD / 2**30:g} GiB for an upload; "
        "open it with deblur view FILE"
    )


async def receive(
    folder: Path, name: str, size: int | None, chunks: AsyncIterable[bytes]
) -> NamedFile:
    """Store an upload under a random name. It keeps its extension, which some readers need."""
    name = PurePosixPath(name).name or "picture"
    if (size or 0) > MAX_UPLOAD:
        raise too_large(name)
    extension = formats.split_name(PurePosixPath(name))[1]
    if not re.fullmatch(r"(\.[A-Za-z0-9]{1,10}){1,2}", extension):
        extension = ""
    upload = NamedFile(folder / (secrets.token_hex(8) + extension), name, True)
    try:
        with upload.path.open("xb") as file:
            async for chunk in chunks:
                if file.tell() + len(chunk) > MAX_UPLOAD:
                    raise too_large(name)
                file.write(chunk)
    except BaseException:
        upload.discard()
        raise
    return upload
