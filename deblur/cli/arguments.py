"""The argument parser and its value types."""

import argparse
import math
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from deblur.cli.messages import complain
from deblur.options.fields import declared, flag
from deblur.options.files import GROUPS, Options
from deblur.options.typed import PIXELS, PLAIN, Spelling, typed_choice, typed_number, typing_hint

_Number = TypeVar("_Number", int, float)


class Parser(argparse.ArgumentParser):
    """A parser whose errors take one line, and whose flags have one spelling each."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        # So that -1e-3 and -inf reach the value's own check, and are not taken for flags.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf|nan)")

    def error(self, message: str) -> NoReturn:
        complain(f"{message} (see {self.prog} --help)")
        raise SystemExit(2)


def _number(kind: type[_Number], zero: bool) -> Callable[..., _Number]:
    noun = "a whole number" if kind is int else "a finite number"

    def parse(text: str, spelling: Spelling = PLAIN) -> _Number:
        with suppress(ValueError, OverflowError):
            value = int(text) if kind is int and text.isdecimal() else typed_number(text, spelling)
            if (0 < value < math.inf or (zero and value == 0)) and kind(value) == value:
                return kind(value) + 0  # Turns -0.0 into 0.0.
        bound = ", zero or more" if zero else " above zero"
        hint = typing_hint(text, spelling) * (kind is float)
        raise argparse.ArgumentTypeError(f"must be {noun}{bound}, not {text!r}{hint}")

    return parse


positive = _number(float, zero=False)
non_negative = _number(float, zero=True)
count = _number(int, zero=False)
whole = _number(int, zero=True)
path = Path


def per_channel(text: str, spelling: Spelling = PLAIN) -> tuple[float, ...]:
    """Parse a positive number, or one for each channel with commas between."""
    with suppress(argparse.ArgumentTypeError):
        return tuple(positive(part, spelling) for part in text.split(","))
    raise argparse.ArgumentTypeError(
        f"must be a finite number above zero, or one for each channel, not {text!r}"
        + typing_hint(text, spelling)
    )


def camera(text: str) -> tuple[float, float, float]:
    """Parse GAIN,OFFSET,READ_NOISE."""
    try:
        gain, offset, read_noise = map(float, text.split(","))
        if 0 < gain < math.inf and math.isfinite(offset) and 0 <= read_noise < math.inf:
            return gain, offset, read_noise
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(
        f"must be GAIN,OFFSET,READ_NOISE, the gain above zero and the noise not below, not {text!r}"
    )


def box(text: str) -> tuple[int, int, int, int]:
    """Parse X,Y,WIDTH,HEIGHT."""
    match = re.fullmatch(",".join([r"\s*(\d{1,12})\s*"] * 4), text, re.ASCII)
    x, y, width, height = map(int, match.groups()) if match else (0, 0, 0, 0)
    if not (width and height):
        raise argparse.ArgumentTypeError(f"must be X,Y,WIDTH,HEIGHT in pixels, not {text!r}")
    return x, y, width, height


def add_options(parser: argparse.ArgumentParser, *names: str) -> None:
    """Add the flags of these `Options`, or of all of them."""
    homes: dict[str | None, Any] = {None: parser}
    for each, about in declared(Options):
        if names and each.name not in names:
            continue
        if about.group == "existing" and about.group not in homes:
            homes[about.group] = parser.add_mutually_exclusive_group()
        elif about.group not in homes:
            homes[about.group] = parser.add_argument_group(about.group, GROUPS.get(about.group))
        how: dict[str, Any] = {"default": each.default, "metavar": about.metavar}
        if each.default is False:
            how = {"action": "store_true"}
        elif each.name == "psf":
            how |= {"action": "append", "default": None}
        elif isinstance(about.kind, tuple):
            how |= {"choices": about.kind, "type": typed_choice}
        elif about.kind:
            action = "extend" if about.kind == "per_channel" else "store"
            parse = globals()[about.kind]
            if spelling := about.spelling or (about.metavar == "FWHM" and PIXELS):
                parse = partial(parse, spelling=spelling)
            how |= {"type": parse, "action": action}
        default = f" (default: {each.default})" * bool(each.default)
        homes[about.group].add_argument(
            flag(each.name), help=about.help.replace("%", "%%") + default, **how
        )


def add_quiet(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quiet", action="store_true", help="print only warnings and errors")


def options_of(parsed: argparse.Namespace) -> Options:
    """Return the `Options` that were parsed, with defaults for those that have no flag here."""
    given = {each.name: getattr(parsed, each.name, None) for each, _ in declared(Options)}
    return Options(**{name: value for name, value in given.items() if value is not None})
