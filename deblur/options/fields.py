"""How an option is declared, checked, and shown in a function's signature."""

import inspect
import math
import textwrap
from collections.abc import Callable
from contextlib import suppress
from dataclasses import Field, field, fields
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from deblur import _checks
from deblur.options.typed import Spelling, typed_choice, typed_number, typing_hint

_Options = TypeVar("_Options")


class About(NamedTuple):
    help: str
    kind: str | tuple[str, ...] | None
    """The choices, or a name in `_CHECKS` and in `cli.arguments`. With None, text, or a switch
    that is off by default."""
    metavar: str | None
    group: str | None
    """Options of one group stand together in --help."""
    spelling: Spelling | None
    """Its units or names. With these, it may be given as text in Python too."""


def option(
    default: Any,
    help: str,
    kind: str | tuple[str, ...] | None = None,
    metavar: str | None = None,
    group: str | None = None,
    spelling: Spelling | None = None,
) -> Any:
    """Declare a field of a dataclass of options."""
    return field(default=default, metadata={"about": About(help, kind, metavar, group, spelling)})


def declared(options: Any) -> list[tuple["Field[Any]", About]]:
    return [(each, each.metadata["about"]) for each in fields(options) if each.metadata]


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _number(check: Callable[[str, float], None]) -> Callable[[str, Any], float]:
    def checked(name: str, value: Any) -> float:
        if not hasattr(value, "__float__") or int(getattr(value, "ndim", 0)):
            raise ValueError(f"{name} must be a number, not {value!r}")
        check(name, float(value))
        return float(value)  # A NumPy scalar would carry its own precision into the weights.

    return checked


def _items(value: Any) -> list[Any]:
    sized = hasattr(value, "__len__") and not isinstance(value, str)
    return list(value) if sized and int(getattr(value, "ndim", 1)) else []


def _per_channel(name: str, value: Any) -> float | tuple[float, ...]:
    one = _number(_checks.positive)
    return tuple(one(name, each) for each in _items(value)) or one(name, value)


def _count(name: str, value: Any) -> int:
    _checks.whole(name, value)
    return int(value)


def _box(name: str, value: Any) -> tuple[int, ...]:
    numbers = _items(value)
    whole = len(numbers) == 4 and all(isinstance(number, Integral) for number in numbers)
    if not whole or min(numbers[:2]) < 0 or min(numbers[2:]) < 1:
        raise ValueError(f"{name} must be (x, y, width, height) in pixels, not {value!r}")
    return tuple(map(int, numbers))


def _camera(name: str, value: Any) -> tuple[float, ...]:
    numbers = _items(value)
    if len(numbers) != 3 or not all(isinstance(n, Real) and math.isfinite(n) for n in numbers):
        raise ValueError(f"{name} must be three numbers (gain, offset, read noise), not {value!r}")
    if numbers[0] <= 0 or numbers[2] < 0:
        raise ValueError(
            f"{name} needs a gain above zero and a read noise of zero or more, not {value!r}"
        )
    return tuple(map(float, numbers))


def _path(name: str, value: Any) -> Path:
    if not isinstance(value, str | PathLike):
        raise ValueError(f"{name} must be a path, not {value!r}")
    return Path(value)


def _function(name: str, value: Any) -> Any:
    if not callable(value):
        raise ValueError(f"{name} must be a function, not {value!r}")
    return value


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "positive": _number(_checks.positive),
    "non_negative": _number(_checks.non_negative),
    "per_channel": _per_channel,
    "count": _count,
    "box": _box,
    "camera": _camera,
    "path": _path,
    "function": _function,
}


def from_text(name: str, text: str, about: About) -> float | tuple[float, ...]:
    """Read a number with its unit, or one for each channel."""
    spelling, parts = about.spelling or Spelling(), text.split(",")
    with suppress(ValueError):
        numbers = tuple(typed_number(part, spelling) for part in parts)
        if len(numbers) == 1:
            return numbers[0]
        if about.kind == "per_channel" and all(numbers):
            return numbers
    raise ValueError(f"{name} must be a number, not {text!r}{typing_hint(text, spelling)}")


def check_fields(options: Any) -> None:
    """Raise ValueError for a value that is not of its kind, and store each in its plain type."""
    for each, about in declared(options):
        value = getattr(options, each.name)
        if isinstance(about.kind, tuple):
            if not isinstance(value, str) or typed_choice(value) not in about.kind:
                *others, last = map(repr, about.kind)
                raise ValueError(
                    f"{each.name} must be {', '.join(others)} or {last}, not {value!r}"
                )
            object.__setattr__(options, each.name, typed_choice(value))
        elif about.kind and (value is not None or each.default is not None):
            if about.spelling and isinstance(value, list | tuple):
                value = [from_text(each.name, v, about) if isinstance(v, str) else v for v in value]
            elif about.spelling and isinstance(value, str):
                value = from_text(each.name, value, about)
            object.__setattr__(options, each.name, _CHECKS[about.kind](each.name, value))


def from_keywords(kind: type[_Options], function: str, keywords: dict[str, Any]) -> _Options:
    """Make the options of a call to the function with this name."""
    if unknown := keywords.keys() - {each.name for each, _ in declared(kind)}:
        raise TypeError(f"{function}() got an unexpected keyword argument {min(unknown)!r}")
    return kind(**keywords)


def with_options(function: Callable[..., Any], options: Any) -> Any:
    """Spell out the `**options` of a function, in its signature and at {options} in its docs."""
    own = inspect.signature(function)
    added = [
        inspect.Parameter(each.name, inspect.Parameter.KEYWORD_ONLY, default=each.default)
        for each, _ in declared(options)
    ]
    kept = [each for each in own.parameters.values() if each.kind != each.VAR_KEYWORD]
    entries = []
    for each, about in declared(options):
        words = f"{about.help[0].upper()}{about.help[1:]}."
        choices = f" : {', '.join(map(repr, about.kind))}" if isinstance(about.kind, tuple) else ""
        entries.append(
            f"{each.name}{choices}\n{textwrap.indent(textwrap.fill(words, 92), ' ' * 4)}"
        )
    function.__doc__ = (inspect.getdoc(function) or "").replace("{options}", "\n".join(entries))
    function.__signature__ = own.replace(parameters=kept + added)  # type: ignore[attr-defined]
    return function
