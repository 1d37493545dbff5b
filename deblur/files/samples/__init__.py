"""What a file's samples mean: their depth, their inks and their mosaic."""
