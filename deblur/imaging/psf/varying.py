"""The blurs that change over the frame."""

from deblur.imaging.psf.defocus import DefocusMap
from deblur.imaging.psf.field import PsfField

Varying = PsfField | DefocusMap
