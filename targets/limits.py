"""Limits on what is read, set well above real use so that a wrong file is refused quickly."""

MAX_UNPACKED_BYTES = 400_000_000
MAX_ROWS = 500_000
MAX_COLUMNS = 1_000
MAX_TARGETS = 5_000
FIRST_YEAR, LAST_YEAR = 1800, 2300
