"""The SPEC of --psf: a kind of blur and its numbers, such as disk:3 or moffat:2.8,3."""

import math
import re
from collections.abc import Callable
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


def looks_like_spec(text: str) -> bool:
    """Whether the text was meant as a spec. A drive letter is not a kind of blur."""
    return text.strip().lower() in FAMILIES or bool(re.match(r"\s*\w{2,}\s*[:=][^/\\]*$", text))


def parse_spec(text: str, limits: Limits, name: str = "--psf", others: str = "a file") -> Psf:
    """Build the PSF that a spec describes, or raise ValueError with the cause."""
    kind, _, rest = text.partition(":")
    family = FAMILIES.get(kind.strip().lower())
    try:
        if family is None:
            raise ValueError(f"unknown kind of blur; use {USAGE}, or {others}")
        fields = [field.strip() for field in rest.split(",")]
        if len(fields) not in family.counts or not all(map(NUMBER.fullmatch, fields)):
            raise ValueError(f"expected {family.usage}, with numbers such as 2.5")
        numbers = [float(field) for field in fields]
        if not all(map(math.isfinite, numbers)):
            raise ValueError("its numbers must be finite")
        side = max(family.side(*numbers), 1)
        limits.check(side, side)
        return family.build(*numbers)
    except ValueError as error:
        raise ValueError(f"{name} {text!r}: {error}") from error
