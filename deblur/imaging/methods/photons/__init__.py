"""The solver for counted photons. All of it but the block and group priors works on any axes."""
