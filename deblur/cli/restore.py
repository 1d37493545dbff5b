"""`deblur restore`: its arguments, and its last line."""

import argparse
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
    add("-o", "--output", help="a file, or a folder (default: STEM-deblurred beside the input)")
    arguments.add_options(parser)
    arguments.add_quiet(parser)


def run(parsed: argparse.Namespace) -> int:
    from deblur.cli.progress import Reporter
    from deblur.pipeline.batch import restore_files

    options = arguments.options_of(parsed)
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
