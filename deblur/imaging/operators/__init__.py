"""Blurs on a canvas that is larger than the frame."""
