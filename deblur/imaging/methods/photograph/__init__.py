"""The default method for a plane with one level of noise."""
