"""Range checks for parameters. NaN fails all of them."""

import math
import re
from numbers import Integral

NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|nan|inf)", re.ASCII | re.IGNORECASE)
"""A number as people type it."""


def positive(name: str, value: float) -> None:
    """Require 0 < value < ∞."""
    if not 0 < value < math.inf:
        raise ValueError(f"{name} must be positive and finite, not {value}")


def non_negative(name: str, value: float) -> None:
    """Require 0 ≤ value < ∞."""
    if not 0 <= value < math.inf:
        raise ValueError(f"{name} must be finite and not negative, not {value}")


def whole(name: str, value: int, least: int = 1) -> None:
    """Require an integer of at least `least`."""
    if not isinstance(value, Integral) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
