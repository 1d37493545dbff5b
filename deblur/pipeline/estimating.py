"""Estimate the blur of a picture that was read from a file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from deblur.files.picture import Page, Picture
from deblur.files.psf.storage import holds_a_field, psf_outputs, write_psf, write_psf_field
from deblur.files.reading import read_picture
from deblur.imaging.arrays.cores import available_cores
from deblur.imaging.arrays.threads import ThreadPool, serial_blas
from deblur.imaging.estimate.defocus import estimate_defocus
from deblur.imaging.estimate.estimation import Kind, PsfEstimate, estimate_from
from deblur.imaging.estimate.judgement import DOUBTFUL
from deblur.imaging.psf.defocus import DefocusMap
from deblur.imaging.psf.field import PsfField
from deblur.limits import Limits
from deblur.options.files import Options, box_region
from deblur.pipeline.destinations import Destinations, check_source, resolved, stem
from deblur.pipeline.listener import Listener
from deblur.pipeline.page_light import PageLight
from deblur.pipeline.part_light import PartLight
from deblur.pipeline.parts import Part


def evidence(picture: Picture, options: Options) -> PageLight:
    """Return where to look for the blur. A stack's pages share their optics, so one will do."""
    colour, alpha = picture.pages[len(picture.pages) // 2]
    if options.estimate_from is not None:
        region, (rows, columns) = box_region(options.estimate_from), colour.shape[:2]
        if region[0].stop > rows or region[1].stop > columns:
            raise ValueError(f"--estimate-from reaches outside the {columns}x{rows} picture")
        colour, alpha = colour[region], None if alpha is None else alpha[region]
    return PageLight(replace(picture, pages=[Page(colour, alpha)]), 0, options.linear)


def is_linear(picture: Picture, options: Options) -> bool:
    """Whether the values that are restored are known to be light, with no tone curve to find."""
    return bool(options.linear or picture.linear) or options.tone_curve == "none"


@contextmanager
def _threads(options: Options, listener: Listener) -> Iterator[ThreadPool]:
    with (
        serial_blas(),
        ThreadPool(available_cores(options.workers), lambda _: listener.checkpoint()) as threads,
    ):
        yield threads


def map_defocus(picture: Picture, part: Part, options: Options, listener: Listener) -> DefocusMap:
    light = PartLight(picture, part.pages, part.samples, options.linear, deep=False)
    with _threads(options, listener) as threads:
        return estimate_defocus(light, threads)


def estimate_picture(
    picture: Picture, kind: Kind, max_size: int | None, options: Options, listener: Listener
) -> PsfEstimate:
    light = evidence(picture, options)
    with _threads(options, listener) as threads:
        linear, whole = is_linear(picture, options), options.estimate_from is None
        return estimate_from(light, kind, max_size, threads, linear, whole)


def advice(estimate: PsfEstimate) -> str:
    """Say what was found, and how to use it again."""
    doubt = ", so check the result by eye" if estimate.confidence < DOUBTFUL else ""
    flags = f"--psf {estimate.spec}" + f" --strength {estimate.strength:g}" * (
        estimate.strength > 1
    )
    reuse = f"; to reuse or adjust it, pass {flags}" if estimate.spec else ""
    return estimate.message + doubt + reuse


def estimate_file(
    source: Path,
    output: Path | None,
    kind: Kind,
    max_size: int | None,
    options: Options,
    listener: Listener,
) -> None:
    """Estimate a file's blur, and save it with a picture of it."""
    check_source(source)
    if max_size is not None and max_size < 3:
        raise ValueError("--max-size must be at least 3")

    def outputs(suffix: str) -> list[Path]:
        paths = psf_outputs(
            resolved(output or source.parent / f"{stem(source)}-psf{suffix}"), source
        )
        for path in paths:
            Destinations([source], options.overwrite).check(path)
        return paths

    paths = outputs(".npy")
    picture = read_picture(source, Limits(options.max_pixels))
    estimate = estimate_picture(picture, kind, max_size, options, listener)
    centre = []
    if estimate.field and not output:  # STEM-psf.npy is there for a script, whatever was found.
        paths, centre = outputs(".npz"), paths[:1]
    if estimate.kind == "none":
        listener.warn(f"{source}: {estimate.message}; the PSF saved is a single pixel")
    else:
        listener.note(f"{source}: {advice(estimate)}")
    if holds_a_field(paths[0]):
        # A PSF that is the same everywhere is a field of one place, and suits any frame.
        field = estimate.field or PsfField(estimate.psf[None, None], [0], [0])
        for path in paths:
            write_psf_field(path, field)
        for path in centre:
            write_psf(path, estimate.psf)
    else:
        if estimate.field:
            listener.warn(
                f"{paths[0]}: it holds only the centre's PSF; a .npz file holds the field"
            )
        for path in paths:
            write_psf(path, estimate.psf)
    listener.note(f"Saved {' and '.join(map(str, paths))}")
    for path in centre:
        listener.note(f"Saved the centre's PSF alone as {path}")
