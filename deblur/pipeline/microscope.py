"""A channel's PSF from its optics: what the file states, overridden by the flags."""

import math
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

from deblur.files.acquisition import TRANSMITTED, Optics, as_micrometres
from deblur.files.optics import stated_optics
from deblur.files.picture import Picture
from deblur.imaging.psf import Psf, prepare_psf
from deblur.imaging.psf.kernels import half_widths
from deblur.imaging.psf.optics import confocal_psf, faded, widefield_psf
from deblur.imaging.psf.resampling import resample_psf
from deblur.options.files import MICROSCOPES, Options, PerChannel
from deblur.pipeline.parts import Channel

_LEAST_REACH = 12  # In half widths along z.
_NEEDED = {
    "na": "--na",
    "wavelength": "--wavelength (µm)",
    "immersion_index": "--immersion-index",
    "pixel": "--pixel (µm)",
    "z_step": "--z-step (µm)",
}


def _own(flag: str, values: PerChannel, channel: Channel) -> float | None:
    if not isinstance(values, Sequence):
        return values
    if len(values) not in (1, channel.total):
        raise ValueError(f"{flag} has {len(values)} values, for {channels(channel.total)}")
    return values[channel.number % len(values)]


def channels(count: int) -> str:
    return f"{count} channel{'s' * (count != 1)}"


@lru_cache(8)  # The files of a folder mostly share their optics.
def _computed(kind: str, stretch: float, planes: int, **arguments: Any) -> Psf:
    psf = (confocal_psf if kind == "confocal" else widefield_psf)(**arguments)
    # Haze that would fall far outside the stack is left out, which keeps the sum of the light.
    reach = max(planes, math.ceil(_LEAST_REACH * half_widths(psf)[0]))
    if kind == "widefield" and reach < len(psf) // 2:
        psf = faded(psf, reach)
    return prepare_psf(resample_psf(psf, (1, stretch, 1)), 3)


class Microscope:
    """What is known of the optics of one channel."""

    def __init__(self, picture: Picture, channel: Channel, options: Options) -> None:
        of_channel = partial(stated_optics, picture, channel.series, channels=channel.total)
        stated, every = of_channel(channel.number), map(of_channel, range(channel.total))
        # --pinhole makes a file confocal, but not the other channels of one that is.
        mixed = options.pinhole and stated.kind and any(each.kind == "confocal" for each in every)
        flags = Optics(
            "confocal" if options.pinhole and not mixed else None,
            options.na,
            options.immersion_index,
            as_micrometres(_own("--wavelength", options.wavelength, channel)),
            as_micrometres(_own("--excitation", options.excitation, channel)),
            _own("--pinhole", options.pinhole, channel),
        )
        self._optics = optics = Optics._make(a or b for a, b in zip(flags, stated, strict=True))
        self._channel, self._options, self.kind = channel, options, optics.kind
        z, y, x = channel.spacing.steps(3) if channel.spacing.is_microscopic else (None,) * 3
        self._stretch = round(y / x, 2) if y and x else 1.0
        self._arguments: dict[str, Any] = {
            "na": optics.na,
            "wavelength": optics.wavelength,
            "immersion_index": optics.immersion_index,
            "pixel": x,
            "z_step": z if channel.deep else 0.1,  # Of a single plane's PSF only the focus is used.
        }

    @property
    def _missing(self) -> str:
        """The flags that would have to supply what is unknown."""
        return ", ".join(flag for name, flag in _NEEDED.items() if not self._arguments[name])

    def psf(self, kind: str | None) -> tuple[Psf, str]:
        """Return the 3-D PSF of this kind of microscope, or of the file's, and its description."""
        optics, options, arguments = self._optics, self._options, dict(self._arguments)
        if kind is None and self.kind == TRANSMITTED:
            raise ValueError(
                f"there is no model of {TRANSMITTED}; give each channel a --psf, "
                "and --psf none leaves this one as it is"
            )
        if kind is None and self.kind not in (None, *MICROSCOPES):
            raise ValueError(
                f"there is no model of its kind of microscope ({self.kind}); "
                "pass a stack of beads as --psf, or --psf widefield or --psf confocal"
            )
        assumed = " (assumed; --psf confocal changes it)" * (kind is None and self.kind is None)
        kind = kind or self.kind or "widefield"
        if self._missing:
            raise ValueError(f"a {kind} PSF needs what the file does not state: {self._missing}")
        words = (
            "NA {na:g}, wavelength {wavelength:.4g} µm, immersion index {immersion_index:g}, "
            "pixel {pixel:.4g} µm" + ", z step {z_step:.4g} µm" * self._channel.deep
        ).format(**arguments)
        if options.sample_index:
            arguments |= {"sample_index": options.sample_index, "depth": options.depth or 0.0}
            words += ", {depth:g} µm deep in an index of {sample_index:g}".format(**arguments)
        if kind == "confocal":
            arguments |= {"pinhole": optics.pinhole or 1.0, "excitation": optics.excitation}
            words += f", pinhole {arguments['pinhole']:.3g} Airy units"
            words += " (assumed; --pinhole changes it)" * (optics.pinhole is None)
        psf = _computed(kind, self._stretch, len(self._channel.stacks[0]), **arguments)
        return psf, f"{kind} PSF{assumed}: {words}"
