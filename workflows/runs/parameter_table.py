"""The table of estimates that a paper needs, which a run keeps as ``parameters.csv``."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...calibration.weights import Array, weighted_quantile
from ..wording import label_of

if TYPE_CHECKING:
    from ...calibration.priors import Prior
    from ..study import Study

COLUMNS = ("parameter", "label", "unit", "prior", "median", "lower", "upper")
_TIME = r"(?:person-)?(?:second|minute|hour|day|week|month|year)s?"
#: A label may end in other words in brackets, such as "(Black men)", and those are no unit.
_LABEL_AND_UNIT = re.compile(
    rf"(.+) \((%|percent|{_TIME}|(?:\w+ )?per [^()]+|\w+ ?/ ?(?:{_TIME}|[mdµu]?[Ll]|k?g))\)"
)


def parameter_table(study: Study, posterior: pd.DataFrame) -> pd.DataFrame:
    """Return each parameter's label, unit and prior, with its weighted median and 95% interval."""
    kept = posterior[posterior["weight"] > 0]
    weights = (kept["weight"] / kept["weight"].sum()).to_numpy()
    rows = []
    for name, prior in study.priors.items():
        label = label_of(study, name)
        named = found.groups() if (found := _LABEL_AND_UNIT.fullmatch(label)) else (label, "")
        rules = [
            x for x in study.constraints if re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", x)
        ]
        described = prior.describe() + f", subject to {' and '.join(rules)}" * bool(rules)
        estimate = quantiles(prior, kept[name].to_numpy(float), weights, (0.5, 0.025, 0.975))
        rows.append((name, *named, described, *estimate))
    return pd.DataFrame(rows, columns=list(COLUMNS))


def quantiles(prior: Prior, values: Array, weights: Array, levels: Sequence[float]) -> list[float]:
    """Return weighted quantiles of a parameter, which are integers if the parameter is one."""
    if prior.integer:
        distinct, which = np.unique(values, return_inverse=True)
        below = np.cumsum(np.bincount(which, weights))[:-1]
        return distinct[np.searchsorted(below, levels)].tolist()
    return weighted_quantile(values, weights, list(levels)).tolist()
