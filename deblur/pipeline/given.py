"""What --psf names, read once for all the files of a batch."""

from typing import NamedTuple

from deblur.files.psf.scale import GivenPsf
from deblur.files.psf.storage import psf_paths, read_psf_channels
from deblur.limits import Limits
from deblur.options.files import Options, keyword

Choice = GivenPsf | str
"""A PSF, or a `keyword`."""


class Given(NamedTuple):
    choices: tuple[Choice, ...]
    """One for all channels, or one for each."""
    notes: tuple[str, ...] = ()
    """What was done to them on reading."""


def read_given(options: Options) -> Given:
    choices: list[Choice] = []
    for source in options.psfs:
        word = keyword(source)
        if word and (word == "auto" or not psf_paths(source)):
            choices.append(word)
        else:
            choices += read_psf_channels(source, Limits(side=options.max_psf_size))
    notes = (note for choice in choices if isinstance(choice, GivenPsf) for note in choice.notes)
    return Given(tuple(choices), tuple(dict.fromkeys(notes)))
