"""Each option is defined once, as a field. Its flag, argument, check and docs follow from that.

Nothing here imports the numerics, so that `deblur --help` is instant.
"""
