"""`deblur view`: see the result and adjust it in the browser."""

import argparse
import threading
import webbrowser
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from deblur.cli import arguments


def _port(text: str) -> int:
    if not (text.isascii() and text.isdecimal() and len(text) <= 5 and int(text) <= 65535):
        raise argparse.ArgumentTypeError(f"must be a whole number up to 65535, not {text!r}")
    return int(text)


def register(commands: Any) -> None:
    summary = "see the result and adjust it in the browser"
    parser = commands.add_parser("view", help=summary, description=summary)
    parser.set_defaults(run=run)
    add = parser.add_argument
    add("file", type=Path, nargs="?", metavar="FILE", help="a picture to start with")
    add("--port", type=_port, default=0, metavar="N", help="on 127.0.0.1 (default: any free one)")
    add("--no-browser", action="store_true", help="only print the address")
    arguments.add_options(parser, "workers", "max_pixels", "max_psf_size")


def run(parsed: argparse.Namespace) -> int:
    if find_spec("aiohttp") is None:
        raise ValueError("deblur view needs aiohttp: install deblur with its [view] extra")
    from deblur.view.server import serve

    def announce(address: str) -> None:
        print(f"deblur view is at {address}\nPress Ctrl-C to stop it.", flush=True)
        if not parsed.no_browser:  # Some browsers do not return until they are closed.
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()

    serve(parsed.file, parsed.port, arguments.options_of(parsed), announce)
    return 0
