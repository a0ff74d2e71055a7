"""Proposes parameter sets, and samples a density that is cheap to evaluate."""
