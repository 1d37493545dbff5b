"""The iterations that join an operator, a data term and priors."""
