"""Learns the likelihood of the targets from simulations. Arrays have a row per parameter set."""
