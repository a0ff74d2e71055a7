"""Correcting durations for the deaths of the run itself, which the fit can only approximate."""

import numpy as np

from ...state.store import Store
from .fit import Fit
from .layout import Layout
from .ties import DEATH, Ties
from .weights import Weights, break_up_hazards

_KEPT = 0.9  # The part of its weight that a year's experience has a year later.
_FIT_IS_WORTH = 2.0  # deaths, so that a rare kind of tie keeps about the fit's rate.

EXPERIENCE = np.dtype([("deaths", "f8"), ("tie_steps", "f8"), ("counted", "i8")], align=True)


class OwnDeaths:
    """The recent rate at which deaths have ended each kind of tie. It sets `Weights.break_up`.

    It stops learning when the burn-in ends, so deaths that a scenario adds do shorten ties.
    """

    def __init__(self, store: Store, name: str, layout: Layout, fit: Fit, weights: Weights) -> None:
        self._break_up, shape = weights.break_up, weights.break_up.shape
        self._seen = store.array(f"{name}.experience", EXPERIENCE, shape)
        # By layer and kind. Where there is no such tie, the levers leave a hazard of 0.
        self._durations, self._fitted, self._levers = np.ones(shape), *np.zeros((2, *shape))
        for index, (key, layer) in enumerate(layout.layers.items()):
            if layer.is_lasting:
                durations = layout.duration_kinds(key)[1]
                kinds = index, slice(len(durations))
                self._durations[kinds], self._fitted[kinds] = durations, fit[key]["deaths"]
                self._levers[kinds] = layer.dissolution
        # Where the fit saw hardly a death, it must not outweigh any experience.
        self._worth = _FIT_IS_WORTH / np.maximum(self._fitted, 0.05 / self._durations)
        self._set_hazards()

    def end_year(self, ties: Ties, steps: int) -> None:
        """Take in the deaths of the last `steps`, over which the ties are taken to be as now."""
        seen, pairs = self._seen, ties.pairs[: ties.lengths["lasting"][0]]
        cells = pairs["layer"].astype(int) * seen.shape[1] + pairs["kind"]
        standing = np.bincount(cells, minlength=seen.size).reshape(seen.shape)
        seen["deaths"] = _KEPT * seen["deaths"] + ties.endings[..., DEATH] - seen["counted"]
        seen["tie_steps"] = _KEPT * seen["tie_steps"] + standing * steps
        seen["counted"] = ties.endings[..., DEATH]
        self._set_hazards()

    def _set_hazards(self) -> None:
        seen, worth = self._seen, self._worth
        deaths = (seen["deaths"] + self._fitted * worth) / (seen["tie_steps"] + worth)
        self._break_up[:] = break_up_hazards(self._durations, deaths, self._levers)
