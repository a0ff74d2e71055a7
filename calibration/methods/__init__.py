"""Inference methods. Each asks the driver for simulations, and is told their results."""
