"""The capitals of the field's words, for labels that are made from lower-case names."""

import re

_CAPITALS = {
    word.lower(): word
    for word in ("HIV", "AIDS", "STI", "PrEP", "ART", "NG", "CT", "Black", "Hispanic", "White")
}


def capitalised(text: str) -> str:
    """Return the text with those words as they are usually written."""
    return re.sub(r"[A-Za-z]+", lambda word: _CAPITALS.get(word[0].lower(), word[0]), text)
