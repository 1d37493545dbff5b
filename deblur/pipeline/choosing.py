"""What comes before a picture's restoration: reading it, and choosing its PSF."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from deblur.files.metadata import rows
from deblur.files.picture import Page, Picture
from deblur.files.psf.scale import GivenPsf
from deblur.files.reading import read_picture
from deblur.files.samples import depth, mosaic
from deblur.imaging.arrays.axes import has_data
from deblur.imaging.estimate.result import PsfEstimate, varying_of
from deblur.imaging.psf import Psf, prepare_psf, sharpest_plane
from deblur.imaging.psf.defocus import disk_or_point
from deblur.imaging.psf.field import PsfField
from deblur.limits import Limits
from deblur.options.files import DEFOCUS, MICROSCOPES, Options
from deblur.pipeline.estimating import advice, estimate_picture, map_defocus
from deblur.pipeline.given import Choice, Given
from deblur.pipeline.listener import Listener
from deblur.pipeline.microscope import Microscope, channels
from deblur.pipeline.parts import Channel, Part, channels_of

_LISTS = "wavelength", "excitation", "pinhole"


class ChosenPsf(NamedTuple):
    parts: list[Part]
    """Every page or volume, with its own PSF."""
    estimates: dict[int, PsfEstimate]
    """By channel, for those whose PSF was estimated."""

    @property
    def estimate(self) -> PsfEstimate | None:
        """The first that found a blur, if any was made."""
        return min(self.estimates.values(), key=lambda each: each.kind == "none", default=None)

    @property
    def psf(self) -> Psf | None:
        """The first PSF, in focus, to look at. None if no blur was found."""
        psf = next((part.psf for part in self.parts if part.psf is not None), None)
        return psf[sharpest_plane(psf)] if psf is not None and psf.ndim == 3 else psf


def open_picture(source: Path, options: Options, listener: Listener) -> Picture:
    """Read a picture that is to be restored, and say what the user should know of it."""
    picture = read_picture(source, Limits(options.max_pixels))
    if not any(has_data(page.colour) for page in picture.pages):
        raise ValueError("it has no finite pixel")
    for note in picture.notes + [rows.NOTE] * bool(picture.bottom_up):
        listener.note(f"{source}: {note}")
    if mosaic.looks_like_mosaic(picture.pages[0]):
        listener.warn(f"{source}: {mosaic.WARNING}")
    return replace(picture, unit_floats=depth.has_unit_floats(picture))


class _Chooser:
    """Finds each channel's PSF. What holds for all channels is said once."""

    def __init__(
        self, source: Path, picture: Picture, options: Options, listener: Listener
    ) -> None:
        self._source, self._picture, self._options = source, picture, options
        self._listener, self._said = listener, set[str]()

    def _say(self, line: str, channel: Channel | None = None, warn: bool = False) -> None:
        if channel and channel.total > 1:
            line = f"channel {channel.number + 1}: {line}"
        if line not in self._said:
            self._said.add(line)
            (self._listener.warn if warn else self._listener.note)(f"{self._source}: {line}")

    def _given(self, given: GivenPsf, channel: Channel) -> Psf:
        options, deep = self._options, given.samples.ndim == 3
        if given.varying and options.psf_oversampling not in (None, 1):
            raise ValueError("--psf-oversampling cannot resample a PSF field")
        if deep and not channel.deep:
            given = replace(given, samples=given.samples[plane := sharpest_plane(given.samples)])
            self._say(f"it is no z stack, so the PSF's sharpest plane ({plane + 1}) is used")
        flat = self._picture.spacing.overridden(options.pixel, options.z_step)
        spacing = channel.spacing if deep else flat
        matched = given.matched(spacing, options.psf_oversampling)
        faced = given.facing(matched.kernel, rows.starts_at_bottom(self._picture))
        for line in matched.notes + faced.notes:
            self._say(line)
        for line in given.warnings + matched.warnings + faced.warnings:
            self._say(line, warn=True)
        return faced.kernel

    def _optical(self, kind: str, channel: Channel) -> Psf | None:
        """Return None if nobody asked for the optics, and the file does not state them."""
        microscope = Microscope(self._picture, channel, self._options)
        asked = kind in MICROSCOPES or self._options.states_optics
        if not (asked or (channel.deep and channel.named_depth)):
            return None
        try:
            psf, words = microscope.psf(kind if kind in MICROSCOPES else None)
        except ValueError as error:
            if asked:
                raise
            self._say(f"it is restored plane by plane, which leaves its haze; as a volume, {error}")
            return None
        self._say(words, channel)
        if channel.deep:
            return psf.copy()  # The caller gets it, and the original is cached.
        self._say("it is no z stack, so the PSF's sharpest plane is used")
        return prepare_psf(psf[sharpest_plane(psf)])

    def known(self, choice: Choice, channel: Channel) -> Psf | None:
        """Return a channel's PSF, unless it has to be estimated."""
        if isinstance(choice, GivenPsf):
            psf: Psf | None = self._given(choice, channel)
        elif choice == "estimate" or self._options.estimate_from:
            psf = None
        else:
            psf = self._optical(choice, channel)
        if psf is not None and psf.ndim == 3 and not channel.named_depth:
            self._say(f"took its {len(channel.stacks[0])} pages for the planes of a z stack")
        return psf

    def sourced(self, part: Part, source: PsfEstimate | PsfField | None) -> Part:
        """Add what a part's PSF came from."""
        varying, doubt = varying_of(source, self._picture.pages[part.pages[0]].colour.shape[:2])
        if doubt:
            self._say(doubt, warn=True)
        estimate = source if isinstance(source, PsfEstimate) else None
        return part._replace(estimate=estimate, varying=varying)

    def defocused(self, part: Part, channel: Channel) -> Part:
        """Give a page its own map of radii, and the typical disk for its PSF."""
        found = map_defocus(self._picture, part, self._options, self._listener)
        words = f"page {part.pages[0] + 1}: " * (len(channel.pages) > 1) + found.describe()
        if not found.widest:
            self._say(f"{words}; it is written unchanged", channel, warn=True)
            return part
        self._say(words, channel)
        return part._replace(psf=disk_or_point(found.typical), varying=found)

    def estimate(self, alike: list[Channel], picture: Picture) -> PsfEstimate:
        """Estimate the blur of one channel, which all the series share."""
        channel = alike[0]
        pages = [picture.pages[page] for page in sorted(p for each in alike for p in each.pages)]
        own = [Page(colour[..., channel.samples], alpha) for colour, alpha in pages]
        options, listener = self._options, self._listener
        estimate = estimate_picture(replace(picture, pages=own), "auto", None, options, listener)
        if estimate.kind == "none":
            self._say(f"{estimate.message}; it is written unchanged", channel, warn=True)
        else:
            self._say(advice(estimate), channel)
        return estimate


def _overridden(picture: Picture, choices: tuple[Choice, ...]) -> int | None:
    """Return the picture's channels, if the last of these PSFs is meant to replace the others."""
    total = max(channel.total for channel in channels_of(picture, True, True))
    plain = "none" not in choices and not any("C" in run.axes for run in picture.series)
    return total if len(choices) != total and (total == 1 or plain) else None


def _for_all_channels(options: Options, choices: tuple[Choice, ...]) -> Options:
    """Fill the lists of optics that have no value for the channels left as they are."""
    used, changes = [choice != "none" for choice in choices], dict[str, Any]()
    for name in _LISTS:
        values = getattr(options, name)
        if isinstance(values, tuple) and 1 < len(values) == sum(used) < len(used):
            changes[name] = tuple(values[sum(used[:i]) % len(values)] for i in range(len(used)))
    return replace(options, **changes) if changes else options


def choose_psf(
    source: Path,
    picture: Picture,
    given: Given,
    options: Options,
    listener: Listener,
    glimpse: Picture | None = None,
) -> ChosenPsf:
    """Give each channel its PSF. `source` is only named in messages.

    With a `glimpse`, an estimate reads that part of the picture alone.
    """
    choices, sources = given.choices, options.psfs
    if len(choices) == len(sources) > 1 and (total := _overridden(picture, choices)):
        has = "one channel" if total == 1 else f"{total} channels, not {len(choices)}"
        listener.warn(f"{source}: it has {has}, so only the last --psf is used")
        choices, sources = choices[-1:], sources[-1:]
    options = _for_all_channels(options, choices)
    lists = (getattr(options, name) for name in _LISTS)
    several = len(choices) > 1 or any(isinstance(v, tuple) and len(v) > 1 for v in lists)
    chooser, parts = _Chooser(source, picture, options, listener), []
    unknown: dict[tuple[int, int | None], list[Channel]] = defaultdict(list)
    found = channels_of(picture, several, several or isinstance(choices[0], str))
    for channel in found:
        channel = channel._replace(
            spacing=channel.spacing.overridden(options.pixel, options.z_step)
        )
        if len(choices) not in (1, channel.total):
            raise ValueError(f"--psf gives {len(choices)} PSFs, for {channels(channel.total)}")
        choice = choices[channel.number % len(choices)]
        if choice == "none":
            parts += channel.parts(None)
        elif choice == DEFOCUS:
            parts += [chooser.defocused(part, channel) for part in channel.parts(None)]
        elif (psf := chooser.known(choice, channel)) is None:
            unknown[channel.number, channel.samples.start].append(channel)
        else:
            origin = sources[channel.number % len(sources)]
            passed = origin if isinstance(origin, PsfEstimate) else None
            field = choice.varying if isinstance(choice, GivenPsf) else None
            parts += [chooser.sourced(part, passed or field) for part in channel.parts(psf)]
    estimates = [chooser.estimate(alike, glimpse or picture) for alike in unknown.values()]
    for alike, estimate in zip(unknown.values(), estimates, strict=True):
        psf = None if estimate.kind == "none" else estimate.psf
        own = (part for channel in alike for part in channel.parts(psf))
        parts += [chooser.sourced(part, estimate) for part in own]
    parts.sort(key=lambda part: (part.pages[0], part.channel))
    return ChosenPsf(parts, {key[0]: each for key, each in zip(unknown, estimates, strict=True)})
