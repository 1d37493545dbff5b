"""One tile's restoration: the set-up that all methods share, and each one's schedule."""
