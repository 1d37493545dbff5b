"""The solver for volumes: the photon model, laid out for the cost of a third axis."""
