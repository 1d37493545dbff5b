"""The formats of microscopes' makers, which are read with the [microscope] extra."""
