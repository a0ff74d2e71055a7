"""Whether the scenarios need more draws, and the options that ask for them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from .plan import Plan
from .schema import BASE, MOST_DRAWS

_FEW_DRAWS, _ENOUGH_DRAWS = 20, 100
#: More draws are advised if an interval is over this share of its effect, and is mostly error.
_WIDE, _MOSTLY = 0.2, 0.5
_TOO_FEW = "The draws are too few to separate the posterior's uncertainty from simulation noise"


def too_few(plan: Plan, table: pd.DataFrame, draws: int) -> str:
    """Return why the results in `table` need more draws, or an empty string."""
    if draws < _FEW_DRAWS:
        return f"{_TOO_FEW}, so the expected intervals are {'rough' if draws > 1 else 'empty'}."
    paired = [name for name in plan.headline if plan.outcomes[name].compare]
    is_reference = (table["scenario"] == BASE) & table["outcome"].isin(paired)
    rows = table[table["outcome"].isin(plan.headline) & ~is_reference]
    null = np.array([plan.outcomes[name].null or 0 for name in rows["outcome"]])
    width = rows["expected_upper"] - rows["expected_lower"]
    is_narrow = np.isfinite(width) & (width <= _WIDE * (rows["expected_median"] - null).abs())
    if not (unresolved := (~is_narrow & ~(rows["expected_mc_share"] <= _MOSTLY)).sum()):
        return ""
    return (
        f"{_TOO_FEW} in {unresolved} of {len(rows)} headline results. Their expected intervals "
        "allow for that, and more draws should narrow them."
    )


def more_draws(
    draws: int, file: str | Path | None, only: Sequence[str], seed: int | None
) -> list[str]:
    """Return the options of the same command with enough draws to halve its Monte Carlo error."""
    options = [("--file", file), *(("--only", name) for name in only), ("--seed", seed)]
    options.append(("--draws", min(max(4 * draws, _ENOUGH_DRAWS), MOST_DRAWS)))
    return [str(word) for option in options if option[1] is not None for word in option]
