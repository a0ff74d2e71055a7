"""Finished simulations: one by one, in the journal on the disk, and as a table."""
