"""Partnerships formed by men who search an area for each other."""
