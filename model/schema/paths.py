"""The dotted paths by which numbers are named."""

import re
from collections.abc import Iterable
from fnmatch import translate


def paths_matching(pattern: str, paths: Iterable[str]) -> list[str]:
    """Return the numbers that a path, a table's path or a pattern with ``*`` names."""
    named = re.compile(f"{translate(pattern)}|{translate(f'{pattern}.*')}")
    return list(filter(named.match, paths))
