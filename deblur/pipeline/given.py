"""What --psf names, read once for all the files of a batch."""

import os
import re
from typing import NamedTuple

from deblur.files.psf.scale import GivenPsf
from deblur.files.psf.storage import psf_paths, read_psf_channels
from deblur.imaging.psf.spec import looks_like_spec, nearest_word
from deblur.limits import Limits
from deblur.options.files import KEYWORDS, Options, keyword

Choice = GivenPsf | str
"""A PSF, or a `keyword`."""


class Given(NamedTuple):
    choices: tuple[Choice, ...]
    """One for all channels, or one for each."""
    notes: tuple[str, ...] = ()
    """What was done to them on reading."""


def _check_exists(source: object) -> None:
    """Text that is no file may be a list, or a slip for a kind of PSF."""
    if not isinstance(source, str) or not source.strip() or os.path.lexists(source):
        return
    if psf_paths(source):  # It picks an HDU.
        return
    parts = [part.strip() for part in re.split(r",(?=\s*[^\W\d])", source)]
    if len(parts) > 1 and all(keyword(p) or looks_like_spec(p) or psf_paths(p) for p in parts):
        raise ValueError(f"--psf {source!r} lists several; repeat --psf for each channel")
    if not (looks_like_spec(source) or re.search(r"\.[a-zA-Z]|[/\\]", source)):
        hint = nearest_word(source, KEYWORDS)
        raise ValueError(f"--psf {source!r}: no such file, and no kind of PSF{hint}")


def read_given(options: Options) -> Given:
    choices: list[Choice] = []
    for source in options.psfs:
        word = keyword(source)
        if word and (word == "auto" or not psf_paths(source)):
            choices.append(word)
        else:
            _check_exists(source)
            choices += read_psf_channels(source, Limits(side=options.max_psf_size))
    notes = (note for choice in choices if isinstance(choice, GivenPsf) for note in choice.notes)
    return Given(tuple(choices), tuple(dict.fromkeys(notes)))
