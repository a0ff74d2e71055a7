"""cascadefit."""
