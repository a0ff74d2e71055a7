"""Bacterial STIs, and testing for them."""
