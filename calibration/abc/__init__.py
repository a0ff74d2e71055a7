"""Posteriors from the simulations themselves: ABC-SMC, weighting and regression adjustment."""
