"""The two errors that reach a user as a message, without a traceback."""

import traceback
from collections.abc import Callable, Iterable
from difflib import get_close_matches


class CascadefitError(Exception):
    """The work could not be done. The command line prints the message and exits with 1."""


class InputError(CascadefitError):
    """Bad input. The message names the file, the place and the fix; the exit code is 2."""


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """Return the choice of which `word` may be a misspelling, if there is one."""
    return next(iter(get_close_matches(word, list(choices), n=1, cutoff=0.6)), None)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that names the choice nearest to a misspelt `word`, or a few choices."""
    known = list(choices)
    if meant := nearest(word, known):
        return f"Did you mean '{meant}'?"
    if not known:
        return "Remove it."
    return f"Choose from: {', '.join(known[:12])}{', ...' if len(known) > 12 else ''}."


def raised_in(error: BaseException, is_own: Callable[[str], bool]) -> traceback.FrameSummary | None:
    """Return the last line that an error passed in a file of the user's own, if it passed any."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    return next((each for each in reversed(frames) if is_own(each.filename)), None)
