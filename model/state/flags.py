"""Every flag of `World.status`, in one table. A man who has left has none but perhaps CHANGED."""

from ..runtime.compiling import helper

ALIVE = 1 << 0
CHANGED = 1 << 1  # He is in `World.changed`.
HIV = 1 << 2
ACUTE = 1 << 3
AIDS = 1 << 4
DIAGNOSED = 1 << 5
ON_ART = 1 << 6
ON_PREP = 1 << 7
PREP_INDICATED = 1 << 8
ABSTAINS = 1 << 9  # Because of AIDS.
INSERTS = 1 << 10  # His role, kept here too because it is read so often.
RECEIVES = 1 << 11
LINKED = 1 << 12  # He has been in HIV care at some time.
ENGAGED = 1 << 13  # He is in care now.
PARTNERED = 1 << 14  # He has a stable partner from `partner_search`.

# Hints that spare a process from reading every chart. They may be stale: the chart has the date.
WAS_TESTED = 1 << 15  # For HIV.
WAS_TREATED = 1 << 16  # For an STI.

# A programme has ended his access, so no process can start him.
ART_BARRED, PREP_BARRED = 1 << 17, 1 << 30

# The STIs are numbered in the order of `processes`. Shifted left by its number, each of the next
# flags is that STI's. The first three are infections, by site; with the last, symptoms stop sex.
MOST_PATHOGENS = 3
RECTAL, URETHRAL, PHARYNGEAL = range(3)
SITES = ("rectal", "urethral", "pharyngeal")
FIRST_RECTAL, FIRST_URETHRAL, FIRST_PHARYNGEAL, FIRST_CEASED = 1 << 18, 1 << 21, 1 << 24, 1 << 27
SITE_FLAGS = (FIRST_RECTAL, FIRST_URETHRAL, FIRST_PHARYNGEAL)
FIRST_STI = sum(SITE_FLAGS)

_EVERY_PATHOGEN = 2**MOST_PATHOGENS - 1
ANY_RECTAL = FIRST_RECTAL * _EVERY_PATHOGEN
ANY_URETHRAL = FIRST_URETHRAL * _EVERY_PATHOGEN
ANY_CEASED = FIRST_CEASED * _EVERY_PATHOGEN
ANY_STI = FIRST_STI * _EVERY_PATHOGEN
ANOGENITAL = ANY_RECTAL | ANY_URETHRAL


@helper
def sti_flag(number: int, site: int) -> int:
    """Return the flag of one STI at one site."""
    return FIRST_RECTAL << (number + MOST_PATHOGENS * site)
