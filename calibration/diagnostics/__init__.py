"""Reasons to trust or doubt a posterior."""
