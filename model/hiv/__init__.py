"""HIV: its introduction, its course and its transmission."""
