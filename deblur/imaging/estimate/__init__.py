"""A PSF from the picture itself: shake, formulas and stars."""
