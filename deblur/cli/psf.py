"""`deblur psf`: estimate a picture's blur and save it."""

import argparse
from pathlib import Path
from typing import Any

from deblur.cli import arguments
from deblur.options.typed import typed_choice


def register(commands: Any) -> None:
    summary = "estimate a picture's blur, and save it for --psf"
    parser = commands.add_parser("psf", help=summary, description=summary)
    parser.set_defaults(run=run)
    add = parser.add_argument
    add("input", type=Path, metavar="INPUT", help="the blurred picture")
    add(
        "-o",
        "--output",
        type=Path,
        help="a .npy, .tif, .fits or .png file, or .npz for a PSF that varies over the frame; "
        "a PNG of it is saved too (default: STEM-psf.npy, and .npz if it varies)",
    )
    add(
        "--kind",
        choices=["auto", "gaussian", "disk", "motion", "free", "stars"],
        type=typed_choice,
        default="auto",
        help="free is for camera shake, and stars for stars or beads (default: auto)",
    )
    add(
        "--max-size",
        type=arguments.count,
        metavar="N",
        help="the widest blur to look for, in pixels (default: a quarter of the shorter side)",
    )
    arguments.add_options(parser, "overwrite", "linear", "workers", "max_pixels")
    arguments.add_quiet(parser)


def run(parsed: argparse.Namespace) -> int:
    from deblur.cli.progress import Reporter
    from deblur.pipeline.estimating import estimate_file

    options = arguments.options_of(parsed)
    estimate_file(
        parsed.input, parsed.output, parsed.kind, parsed.max_size, options, Reporter(parsed.quiet)
    )
    return 0
