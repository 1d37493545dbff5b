"""`deblur restore`: its arguments, and its last line."""

import argparse
from dataclasses import fields
from pathlib import Path
from typing import Any

from deblur.cli import arguments
from deblur.cli.messages import complain


def register(commands: Any) -> None:
    summary = "deblur your own pictures"
    parser = commands.add_parser("restore", help=summary, description=summary)
    parser.set_defaults(run=run)
    add = parser.add_argument
    add("inputs", type=Path, nargs="+", metavar="INPUT", help="pictures, or folders of them")
    add(
        "--psf",
        metavar="SPEC",
        action="append",
        help="gaussian:SIGMA[,SIZE], disk:RADIUS, motion:LENGTH,ANGLE (degrees anticlockwise), "
        "moffat:FWHM[,BETA], airy:RADIUS, a file (2-D, or a z stack for volumes), widefield, "
        "confocal, estimate, or auto (default): a stack's stated optics, or else an estimate. "
        "Repeat it to give each channel its own",
    )
    add(
        "--psf-oversampling",
        type=arguments.positive,
        metavar="N",
        help="the PSF's pixels are N times finer than the picture's (default: as the files say)",
    )
    add(
        "--estimate-from",
        type=arguments.crop,
        metavar="X,Y,WIDTH,HEIGHT",
        help="estimate the blur in this region alone, and remove it from the whole picture",
    )
    add("-o", "--output", help="a file, or a folder (default: STEM-deblurred beside the input)")
    add("--quality", choices=["fast", "best"], default="fast", help="default: fast")
    add(
        "--noise",
        type=arguments.non_negative,
        metavar="S",
        help="standard deviation in the picture's own units (default: estimated)",
    )
    add(
        "--noise-model",
        choices=["auto", "gaussian", "photon"],
        default="auto",
        help="photon is for telescopes and microscopes (default: auto, from the picture)",
    )
    add(
        "--camera",
        type=arguments.camera,
        metavar="GAIN,OFFSET,READ_NOISE",
        help="for photon noise: the picture's units for each photon, its value in the dark, and "
        "the noise there (default: measured)",
    )
    add(
        "--keep-bad-pixels",
        action="store_true",
        help="do not leave out hot and cold pixels, cosmic rays or a constant border",
    )
    add(
        "--strength",
        type=arguments.positive,
        default=1.0,
        metavar="K",
        help="above 1 is smoother, below 1 is crisper (default: 1)",
    )
    add(
        "--dtype",
        choices=["same", "uint8", "uint16", "float32"],
        default="same",
        help="the result's sample type; float32 neither rounds nor clips (default: same)",
    )
    add("--crop", type=arguments.crop, metavar="X,Y,WIDTH,HEIGHT", help="restore this region only")
    add("--figure", type=Path, metavar="FILE", help="also save before and after, with the PSF")
    existing = parser.add_mutually_exclusive_group().add_argument
    existing("--overwrite", action="store_true", help="replace outputs that exist")
    existing("--skip-existing", action="store_true", help="skip them, to resume a batch")
    add("--scheduler", metavar="ADDRESS", help="run the tiles on this dask.distributed cluster")
    arguments.add_common(parser)
    arguments.add_psf_limit(parser)
    _add_optics(parser)


def _add_optics(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "microscopes", "These supply or override a file's metadata. Lengths are in micrometres."
    ).add_argument
    one = arguments.positive
    each: dict[str, Any] = {"type": arguments.per_channel, "action": "extend"}
    add("--na", type=one, metavar="NA", help="the objective's numerical aperture")
    add("--wavelength", **each, metavar="UM[,UM...]", help="of each channel's emission")
    add("--immersion-index", type=one, metavar="N", help="1 for air, 1.33 water, 1.515 oil")
    add("--pixel", type=one, metavar="UM", help="the distance between pixels at the sample")
    add("--z-step", type=one, metavar="UM", help="the distance between planes")
    add("--sample-index", type=one, metavar="N", help="of the medium (default: the immersion's)")
    add("--depth", type=arguments.non_negative, metavar="UM", help="under the coverslip")
    add("--pinhole", **each, metavar="AU[,AU...]", help="confocal, in Airy units (default: 1)")
    add("--excitation", **each, metavar="UM[,UM...]", help="confocal: the laser's wavelength")


def run(parsed: argparse.Namespace) -> int:
    from deblur.cli.progress import Reporter
    from deblur.pipeline.batch import restore_files
    from deblur.pipeline.options import Options

    parsed.psf = parsed.psf or "auto"
    options = Options(**{field.name: getattr(parsed, field.name) for field in fields(Options)})
    with Reporter(parsed.quiet) as reporter:
        written, skipped, failed, several = restore_files(
            parsed.inputs, parsed.output, options, reporter
        )
    summary = f"{len(written)} restored, {len(skipped)} skipped, {len(failed)} failed"
    if several and failed:
        complain(f"{summary}: {', '.join(map(str, failed))}")
    elif several or skipped:
        reporter.note(summary)
    return 1 if failed else 0
