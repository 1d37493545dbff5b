"""Values as people type them: 520nm, 0.1 µm, oil, BEST."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from deblur._checks import NUMBER


class Spelling(NamedTuple):
    """What may be typed for a number."""

    example: str = ""
    units: Mapping[str, float] = {}
    """How many of each make one of the option's own."""
    words: Mapping[str, float] = {}


_MICRONS = "um", "µm", "μm", "micron", "microns", "micrometer", "micrometre"
PLAIN = Spelling()
LENGTHS = Spelling("0.52, 0.52um or 520nm", {"nm": 1e3, "mm": 1e-3} | dict.fromkeys(_MICRONS, 1))
AIRY_UNITS = Spelling("1.2 or 1.2AU", {"au": 1, "airy": 1})
PIXELS = Spelling("2.5 or 2.5px", dict.fromkeys(("px", "pix", "pixel", "pixels"), 1))
MEDIA = Spelling(
    "1.33, or air, water, silicone, glycerol or oil",
    words={"air": 1.0, "dry": 1.0, "water": 1.333, "silicone": 1.406, "oil": 1.515}
    | dict.fromkeys(("glycerol", "glycerin", "glycerine"), 1.47),
)


def typed_number(text: str, spelling: Spelling = PLAIN) -> float:
    """Return a number in the option's own unit, or raise ValueError."""
    text = text.strip().lower().replace("\N{MINUS SIGN}", "-")
    if text in spelling.words:
        return spelling.words[text]
    found = NUMBER.match(text)
    if found and (unit := text[found.end() :].strip()) in spelling.units:
        return float(f"{float(found[0]) / spelling.units[unit]:.15g}")
    return float(text)


def typing_hint(text: str, spelling: Spelling = PLAIN) -> str:
    """Return the end of a refusal: what to type in place of this text."""
    if re.search(r"(?<![\d.])\d+,\d+(?![\d.])", text):
        return "; write a decimal point, not a comma"
    return f"; write it as {spelling.example}" * bool(spelling.example)


def typed_choice(text: str) -> str:
    return re.sub(r"[\s_]+", "-", text.strip().lower())
