"""Which files a command reads, and where each result goes. Nothing here writes."""

import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from deblur.files import formats
from deblur.files.atomic import check_folder
from deblur.files.formats import foreign
from deblur.files.formats.ome_zarr import is_store
from deblur.files.reading import opened, refuse_foreign, split_hdu

_SUFFIX = "-deblurred"


def _format_of(path: Path) -> formats.Format | None:
    with suppress(OSError), path.open("rb") as file:
        return formats.identify(file)
    return None


def _foreign_name(path: Path) -> str | None:
    with suppress(OSError), path.open("rb") as file:
        return foreign.name_of(path.name, file.read(formats.HEAD))
    return None


def _identity(path: Path) -> object:
    """Return something that is equal for all names of one file, links included."""
    real = os.path.realpath(path)  # Unlike stat, it sees through `new/..` before `new` exists.
    try:
        status = os.stat(real)  # noqa: PTH116
    except OSError:
        return real
    return (status.st_dev, status.st_ino) if status.st_ino else real


def resolved(path: Path) -> Path:
    """Return the one path at which a destination is both checked and written.

    `new/../a.png` does not exist while `new` does not, yet writing it would replace `a.png`.
    """
    if ".." not in path.parts or (path.name != ".." and path.parent.is_dir()):
        return path
    real = Path(os.path.normpath(Path(os.path.realpath(path.parent)) / path.name))
    here = Path.cwd()
    return real.relative_to(here) if not path.is_absolute() and real.is_relative_to(here) else real


def stem(source: Path) -> str:
    """The input's name without its extension, or the HDU that it picks."""
    return formats.split_name(split_hdu(source)[0])[0]


def default_name(source: Path) -> str:
    """STEM-deblurred, with the input's extension if that names a format, or else its format's.

    Camera raw becomes TIFF, and a microscope's format OME-TIFF. A picked HDU is named, so that each
    has a result of its own.
    """
    source, hdu = split_hdu(source)
    name, extension = formats.split_name(source)
    kind = formats.BY_EXTENSION.get(extension.lower())
    if is_store(source):
        extension = extension if kind is formats.ZARR else formats.ZARR.extensions[0]
    elif kind is None or kind.write is None:
        kind = kind or _format_of(source)
        extension = (kind if kind and kind.write else formats.TIFF).extensions[0]
        extension = ".ome.tif" if kind in formats.MICROSCOPES else extension
    part = "-" + re.sub(r"\W+", "-", hdu.strip()) if hdu else ""
    return name + part + _SUFFIX + extension


def check_source(source: Path) -> None:
    """Raise if an input is absent, or is in a format that is known but not read."""
    path = split_hdu(source)[0]
    path.stat()
    if path.is_file() and not _format_of(path):
        with opened(path) as (_, head):
            refuse_foreign(path, head)


def is_folder(path: Path) -> bool:
    """Whether it holds pictures, and is not one itself as OME-Zarr is."""
    return path.is_dir() and not is_store(path)


def _names_a_store(path: Path) -> bool:
    return path.suffix.lower() == ".zarr"


def _is_picture(path: Path) -> bool:
    if path.is_dir():
        return is_store(path)
    named = formats.split_name(path)[1].lower() in formats.BY_EXTENSION
    return path.is_file() and bool(named or _format_of(path) or _foreign_name(path))


def _pictures_in(folder: Path) -> list[Path]:
    """List a folder's pictures, readable or not, without earlier results of them."""
    files = [path for path in sorted(folder.iterdir()) if not path.name.startswith(".")]
    pictures = list(filter(_is_picture, files))
    if not pictures:
        raise ValueError(f"{folder}: there are no pictures in this folder")
    results = {default_name(path) for path in pictures}
    return [path for path in pictures if path.name not in results]


def list_inputs(names: Sequence[Path], besides: Iterable[Path] = ()) -> list[Path]:
    """Expand folders, leaving out the files in `besides`, and drop repeats."""
    excluded = {_identity(split_hdu(path)[0]) for path in besides}
    inputs: dict[str, Path] = {}
    for name in names:
        found = _pictures_in(name) if is_folder(name) else [name]
        for path in found:
            if path is name or _identity(path) not in excluded:
                inputs.setdefault(os.path.abspath(path), path)  # noqa: PTH100
    return list(inputs.values())


def names_a_folder(output: str) -> bool:
    """For a single input: whether -o means a folder, and not the file itself."""
    path = resolved(Path(output))
    if _names_a_store(path):
        return False
    return output.endswith(("/", os.sep)) or path.is_dir() or not path.suffix


class Destinations:
    """Hand out output paths: never an input, never twice, and an existing one only if allowed."""

    def __init__(self, inputs: Sequence[Path], overwrite: bool) -> None:
        self._inputs = {_identity(split_hdu(path)[0]) for path in inputs}
        self._places = [Path(os.path.realpath(path)) for path in inputs]
        self._stores = list(filter(is_store, self._places))
        self._overwrite = overwrite
        self._taken: dict[str, Path] = {}

    def reserve(self, path: Path, source: Path) -> None:
        """Raise ValueError if another result already goes to `path`."""
        key = os.path.realpath(path).casefold()  # Many file systems ignore case.
        if key in self._taken:
            raise ValueError(f"{path} would also hold the result of {self._taken[key]}")
        self._taken[key] = source

    def check(self, path: Path, make_folder: bool = False) -> None:
        """Raise unless a file may be written at `path`."""
        path = resolved(path)
        if _identity(path) in self._inputs:
            raise ValueError(f"{path} is an input, and inputs are never replaced")
        target = Path(os.path.realpath(path))  # Where `atomic_write` will put it.
        if any(map(target.is_relative_to, self._stores)):
            raise ValueError(f"{path} is inside an input, and inputs are never changed")
        if _names_a_store(path) and target.exists():
            if not is_store(target):
                raise ValueError(f"{path} exists, and is not Zarr")
            if any(place.is_relative_to(target) for place in self._places):
                raise ValueError(f"{path} holds an input, and inputs are never replaced")
        elif target.exists() and not target.is_file():
            raise ValueError(f"{path} exists, and is not a file")
        if target.exists() and not self._overwrite:
            raise ValueError(f"{path} exists; pass --overwrite to replace it")
        check_folder(path.parent)
        if not make_folder and not path.parent.exists():
            raise ValueError(f"{path}: the folder {path.parent} does not exist")
