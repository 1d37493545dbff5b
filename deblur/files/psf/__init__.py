"""PSFs to and from disk."""
