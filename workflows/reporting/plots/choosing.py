"""Checks the names by which a caller chooses what to plot."""

from collections.abc import Collection, Sequence

from ....errors import InputError, suggestion


def known_names(names: Sequence[str], known: Collection[str], what: str) -> list[str]:
    """Return one name or several as a list, or refuse the first that is not `known`."""
    names = [names] if isinstance(names, str) else list(names)
    for name in names:
        if name not in known:
            raise InputError(f"The run has no {what} '{name}'. {suggestion(name, known)}")
    return names
