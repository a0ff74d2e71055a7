"""Which targets conflict, which inform each parameter, and what rests on the priors."""
