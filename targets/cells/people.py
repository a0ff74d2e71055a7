"""Whom a source counted, as the column `describes` says it."""

import re

from ...text import words
from ..target import Target
from .strata import MSM

_NAMES = rf"(gay (and )?bisexual (and other )?)?({MSM.pattern})|gbmsm|gbm|gay"
OWN_MEN = re.compile(
    rf"((all|only|among) )?(?!gay$)({_NAMES})( (gb)?msm)?( only| alone)?|(the )?model( s men)?|"
)
SOME_MSM = re.compile(rf"\b({_NAMES})\b")
EXCLUDED = re.compile(
    rf"\b(non|not|no|other than|except|excluding|excl|without|apart from|minus) ?({_NAMES})\b"
    rf"|\b({_NAMES}) (are )?(excluded|not included)"
)


def whose(target: Target) -> str:
    """Return whom a target describes, in plain words; nothing if it is the model's own men."""
    text = words(target.describes)
    return "" if OWN_MEN.fullmatch(text.removeprefix(f"{target.race} ")) else text


def is_mostly_msm(people: str) -> bool:
    """Say whether the words that `whose` returns name MSM, perhaps with a few others."""
    return bool(SOME_MSM.search(people)) and not EXCLUDED.search(people)
