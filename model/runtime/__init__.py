"""Compiling, random draws, the event queue and caches."""
