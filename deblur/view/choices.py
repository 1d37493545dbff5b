"""From the page's controls to `Options`, and to the command that means the same."""

import math
import shlex
from dataclasses import fields, replace
from pathlib import Path, PurePath
from typing import Any, NamedTuple, TypeVar

from deblur.files import formats
from deblur.imaging.psf.spec import looks_like_spec, spec_doubt
from deblur.options.fields import declared, from_text
from deblur.options.fields import flag as flag_of
from deblur.options.files import Box, Options, keyword
from deblur.view.controls import EXTENSIONS, KINDS, Field
from deblur.view.uploads import NamedFile

_Value = TypeVar("_Value")
# A request can set these options and no others, since some name paths or hosts.
_PLAIN = {"quality": str, "noise_model": str, "dtype": str, "linear": bool}


def typed(name: str, value: object, kind: type[_Value]) -> _Value:
    if type(value) is not kind:
        raise ValueError(f"{name} must be of type {kind.__name__}")
    return value


def number(name: str, value: Any) -> float:
    if type(value) not in (int, float) or not abs(value) < math.inf or abs(value) > 1e300:
        raise ValueError(f"{name} must be a number")
    return float(value)


def box(name: str, value: object) -> Box:
    if not (isinstance(value, list) and len(value) == 4 and all(type(n) is int for n in value)):
        raise ValueError(f"{name} must be X,Y,WIDTH,HEIGHT in pixels")
    return value[0], value[1], value[2], value[3]


def _text(value: object) -> str:
    """Write a flag's value so that it reads back exactly."""
    if isinstance(value, tuple):
        return ",".join(map(_text, value))
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _as_path(name: str) -> str:
    """Keep a file's name from being read as a flag."""
    return f"./{name}" if name.startswith("-") else name


def _typed_in(field: Field, text: object) -> float | tuple[float, ...]:
    about = next(about for each, about in declared(Options) if each.name == field.name)
    return from_text(field.label, typed(field.label, text, str), about)


def _psf_options(sent: dict[str, Any], psf_file: NamedFile | None) -> dict[str, Any]:
    name = typed("the kind of PSF", sent.get("kind", "auto"), str)
    if name not in KINDS:
        raise ValueError(f"the kind of PSF must be one of {', '.join(KINDS)}")
    if name == "file":
        if psf_file is None or sent.get("psf_file") != psf_file.path.name:
            raise ValueError("choose a PSF file")
        return {"psf": psf_file.path}
    given = typed("numbers", sent.get("numbers", {}), dict)
    sliders = [each for each in KINDS[name].sliders if each.name != "rim" or given.get("rim")]
    numbers = tuple(number(slider.label, given.get(slider.name)) for slider in sliders)
    optics = {f.name: _typed_in(f, given[f.name]) for f in KINDS[name].fields if given.get(f.name)}
    spec = f"{name}:{_text(numbers)}" if numbers else name
    return {"psf": spec.replace(",", ".0,") if spec_doubt(spec) else spec, **optics}


class Choices(NamedTuple):
    source: NamedFile
    options: Options
    psf_file: NamedFile | None
    extension: str | None
    """Of the result, unless it is the command's default."""

    @classmethod
    def parse(
        cls, sent: dict[str, Any], base: Options, source: NamedFile, psf_file: NamedFile | None
    ) -> "Choices":
        changes = _psf_options(sent, psf_file)
        changes |= {key: typed(key, sent[key], kind) for key, kind in _PLAIN.items() if key in sent}
        if "strength" in sent:
            changes["strength"] = number("Strength", sent["strength"])
        if sent.get("estimate_from") is not None:
            changes["estimate_from"] = box("the box", sent["estimate_from"])
        extension = typed("extension", sent.get("extension", ""), str) or None
        if extension is not None and extension not in EXTENSIONS:
            raise ValueError(f"the format must be one of {', '.join(EXTENSIONS)}")
        used = psf_file if isinstance(changes["psf"], Path) else None
        return cls(source, replace(base, **changes), used, extension)

    def result_name(self) -> str:
        default = self.source.result_name()
        stem, own = formats.split_name(PurePath(default))
        # A browser saves no folder.
        return stem + (self.extension or (".ome.tif" if own.lower().endswith(".zarr") else own))

    def command(self) -> str:
        """Return the command that writes the same file, quoted for a POSIX shell."""
        words = ["deblur", "restore", _as_path(self.source.name)]
        for field in sorted(fields(Options), key=lambda each: each.name != "psf"):
            flag, value = flag_of(field.name), getattr(self.options, field.name)
            if field.name == "psf" and self.psf_file is not None:
                name = self.psf_file.name
                mistakable = looks_like_spec(name) or keyword(name)
                words += [flag, f"./{name}" if mistakable else _as_path(name)]
            elif value != field.default and field.name != "workers":
                words += [flag] if value is True else [flag, _text(value)]
        if self.result_name() != self.source.result_name():
            words += ["-o", _as_path(self.result_name())]
        return shlex.join(words)
