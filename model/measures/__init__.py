"""Defining statistics, naming them, and reading them from a run."""
