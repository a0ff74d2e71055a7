"""Arriving, ageing and dying."""
