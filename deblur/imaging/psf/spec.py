"""The SPEC of --psf: a kind of blur and its numbers, such as disk:3 or moffat:2.8,3."""

import math
import re
from collections.abc import Callable
from difflib import get_close_matches
from typing import NamedTuple

from deblur._checks import NUMBER
from deblur.imaging.psf import Psf
from deblur.imaging.psf.formulas import (
    airy_psf,
    airy_reach,
    disk_psf,
    gaussian_psf,
    moffat_psf,
    moffat_reach,
    motion_psf,
)
from deblur.limits import Limits
from deblur.options.typed import PIXELS


class _Family(NamedTuple):
    usage: str
    counts: tuple[int, ...]
    build: Callable[..., Psf]
    side: Callable[..., float]


FAMILIES = {
    "gaussian": _Family(
        "gaussian:SIGMA[,SIZE]",
        (1, 2),
        gaussian_psf,
        lambda sigma, size=None: size or 8 * sigma + 1,
    ),
    "disk": _Family("disk:RADIUS[,RIM]", (1, 2), disk_psf, lambda radius, _=0: 2 * radius + 1),
    "motion": _Family("motion:LENGTH,ANGLE", (2,), motion_psf, lambda length, _: length),
    "moffat": _Family(
        "moffat:FWHM[,BETA]", (1, 2), moffat_psf, lambda *shape: 2 * moffat_reach(*shape) + 1
    ),
    "airy": _Family("airy:RADIUS", (1,), airy_psf, lambda radius: 2 * airy_reach(radius) + 1),
}
USAGE = ", ".join(family.usage for family in FAMILIES.values())
_UNIT = re.compile(rf"(?<=[\d.])\s*({'|'.join(PIXELS.units)}|°|deg|degrees)$", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"(\d+),(\d|25|75)")


def _parts(text: str) -> tuple[str, str]:
    kind, rest, *_ = *re.split("[:=]", text, maxsplit=1), ""
    return kind.strip().lower(), rest.strip()


def nearest_word(text: str, others: tuple[str, ...] = ()) -> str:
    """Return the end of a refusal: the kind of PSF that may have been meant."""
    word = re.sub(r"[^a-z]+$", "", text.lower())
    close = get_close_matches(word, [*FAMILIES, *others], 1, 0.7)
    return "".join(f"; did you mean {FAMILIES[w].usage if w in FAMILIES else w}?" for w in close)


def spec_doubt(text: str) -> str | None:
    """Say how a spec is read, if its two numbers may be one with a decimal comma."""
    kind, rest = _parts(text)
    found = _DECIMAL_COMMA.fullmatch(rest)
    if not found or kind not in FAMILIES or FAMILIES[kind].counts != (1, 2):
        return None
    first, second = re.findall("[A-Z]+", FAMILIES[kind].usage)
    return (
        f"{text.strip()} is read as {first} {found[1]} and {second} {found[2]}; write "
        f"{kind}:{found[1]}.{found[2]} for one number, or {kind}:{found[1]}.0,{found[2]} for two"
    )


def looks_like_spec(text: str) -> bool:
    """Whether the text was meant as a spec. A drive letter is not a kind of blur."""
    return text.strip().lower() in FAMILIES or bool(re.match(r"\s*\w{2,}\s*[:=][^/\\]*$", text))


def parse_spec(text: str, limits: Limits, name: str = "--psf", others: str = "a file") -> Psf:
    """Build the PSF that a spec describes, or raise ValueError with the cause."""
    kind, rest = _parts(text)
    family = FAMILIES.get(kind)
    try:
        if family is None:
            raise ValueError(f"unknown kind of blur; use {USAGE}, or {others}{nearest_word(kind)}")
        fields = [_UNIT.sub("", field.strip()) for field in rest.split(",")]
        if len(fields) not in family.counts or not all(map(NUMBER.fullmatch, fields)):
            raise ValueError(f"expected {family.usage}, with numbers such as 2.5")
        numbers = [float(field) for field in fields]
        if not all(map(math.isfinite, numbers)):
            raise ValueError("its numbers must be finite")
        side = max(family.side(*numbers), 1)
        limits.check(side, side)
        return family.build(*numbers)
    except ValueError as error:
        comma = family and re.match(r"\d+,\d", rest) and "limit" not in str(error)
        hint = "; a comma parts two numbers, so write decimals with a point" * bool(comma)
        raise ValueError(f"{name} {text!r}: {error}{hint}") from error
