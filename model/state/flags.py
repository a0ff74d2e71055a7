"""Every flag of `World.status`, in one table."""

# A man who has left has none, except perhaps CHANGED.
ALIVE = 1 << 0
CHANGED = 1 << 1  # He is in `World.changed`.
HIV = 1 << 2
ACUTE = 1 << 3
AIDS = 1 << 4
DIAGNOSED = 1 << 5
ON_ART = 1 << 6
ON_PREP = 1 << 7
PREP_INDICATED = 1 << 8
ABSTAINS = 1 << 9
INSERTS = 1 << 10  # His role, kept here too because it is read so often.
RECEIVES = 1 << 11
# Each bacterial STI has a rectal flag, FIRST_RECTAL << its number, and a urethral flag.
MOST_PATHOGENS = 3
FIRST_RECTAL = 1 << 12
RECTAL_TO_URETHRAL = MOST_PATHOGENS  # The shift from one flag to the other.
ANY_RECTAL = FIRST_RECTAL * (2**MOST_PATHOGENS - 1)
ANY_URETHRAL = ANY_RECTAL << RECTAL_TO_URETHRAL
ANY_STI = ANY_RECTAL | ANY_URETHRAL
# Hints that spare a process from reading every chart. They may be stale: the chart has the date.
WAS_TESTED = 1 << 18
WAS_TREATED = 1 << 19  # For an STI.
FIRST_SPARE_FLAG = 1 << 20  # This and higher flags are for processes to use as they need.
