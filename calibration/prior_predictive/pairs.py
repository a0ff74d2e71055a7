"""Finds the parameters that move no target, from pairs of simulations with the same seed.

A regression cannot show that an effect is absent: a parameter may act only together with another,
or be lost in the noise. Two runs that share their seed and all other values can.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from ..execution import Executor, TooManyFailures
from ..problem import Dataset
from ..simulations.table import PAIRED, Batch
from ..stages import Stage
from ..weights import Array, generator

#: A parameter that matters in a tenth of such pairs shows that in one of these, 24 times in 25.
PAIRS = 30
#: Most parameters show their effect in the first pair, and need no more.
STEPS = (0, 1, 5, PAIRS)
#: The root sum of squares of the targets' changes, each over its error, that counts as none.
NEGLIGIBLE = 0.1
CANDIDATES, NOISE_RUNS = 50, 3


class PairedRuns:
    """Repeats draws from the priors with one prior's value changed."""

    def __init__(self, stage: Stage, data: Dataset, batch: Batch, executor: Executor) -> None:
        self._stage, self._data, self._executor = stage, data, executor
        self._names = [each.name for each in stage.targets]
        self._fitted = np.array([not each.held_out for each in stage.targets])
        first = slice(None, None, batch.replicates)
        self._seeds, self._values = batch.seeds[first], batch.values(data.problem.space.names)
        self._runs = batch.statistics.reindex(columns=self._names).to_numpy(float)[first]
        # Wide priors may kill the epidemic in most draws, where nothing has any effect. So every
        # second pair starts from the draws nearest to the targets.
        rows = np.flatnonzero(data.succeeded)
        nearest = rows[np.argsort(data.problem.distance(data.statistics[rows]), kind="stable")]
        self._starts = list(dict.fromkeys(np.column_stack([nearest, rows]).ravel().tolist()))

    def what_moves(self, names: Sequence[str]) -> dict[str, str]:
        """Return for each parameter "targets", "held-out targets", "nothing" or "unclear".

        A joint prior is changed as a whole. It is unclear if no other value could be tried.
        """
        space, fitted = self._data.problem.space, self._fitted
        columns = (space.names.index(name) for name in names)
        blocks = (tuple(next((x for x in space.joints if i in x), [i])) for i in columns)
        trials = {block: self._changed(list(block)) for block in dict.fromkeys(blocks)}
        found = {
            x: "nothing" if len(rows) == PAIRS else "unclear" for x, (rows, _) in trials.items()
        }
        errors = np.array([each.sd for each in self._stage.targets])
        for start, end in pairwise(STEPS):
            if not (still := [x for x in trials if found[x] in ("nothing", "held-out targets")]):
                break
            rows = np.array([trials[block][0][start:end] for block in still])
            values = np.vstack([trials[block][1][start:end] for block in still])
            runs = self._simulate(str(end), values, self._seeds[rows.ravel()])
            for block, before, after in zip(
                still, self._runs[rows], np.split(runs, len(still)), strict=True
            ):
                held_out = np.nansum(((after - before) / errors)[:, ~fitted] ** 2, axis=1)
                if self._moves_fitted(before, after):
                    found[block] = "targets"
                elif (held_out > NEGLIGIBLE**2).any():
                    found[block] = "held-out targets"
        return {space.names[i]: answer for block, answer in found.items() for i in block}

    def _changed(self, block: list[int]) -> tuple[list[int], Array]:
        """Return the draws to repeat, and their values with the block far off in its prior."""
        space = self._data.problem.space
        rng = generator(self._executor.seed, f"{self._stage.name}/{space.names[block[0]]}")
        rows, sets = list[int](), []
        for row in (self._starts * PAIRS)[: 5 * PAIRS]:
            z = np.tile(self._data.z[row], (CANDIDATES, 1))
            z[:, block] = rng.standard_normal((CANDIDATES, len(block)))
            values = np.tile(self._values[row], (CANDIDATES, 1))
            values[:, block] = space.values(z)[:, block]
            usable = np.flatnonzero(space.allows(z) & (values != self._values[row]).any(axis=1))
            # The furthest of a few, so that both ends of a U are not always the ones compared.
            if len(usable := usable[:4]):
                rows.append(row)
                sets.append(values[usable[((z - self._data.z[row]) ** 2).sum(1)[usable].argmax()]])
            if len(rows) == PAIRS:
                break
        return rows, np.array(sets)

    def _simulate(self, label: str, values: Array, seeds: Array) -> Array:
        """Return the targets' statistics of each set; NaN where it failed."""
        stage, names = self._stage, self._data.problem.space.names
        sets = [dict(zip(names, row, strict=True)) for row in values.tolist()]
        label, rows = f"{stage.name}/{PAIRED}{label}", [dict[str, float]()] * len(sets)
        with suppress(TooManyFailures):  # What could not be run is not shown to have no effect.
            for each in self._executor.simulate(label, stage.simulator, sets, seeds=seeds.tolist()):
                rows[each.index] = each.statistics or {}
        return pd.DataFrame(rows, range(len(sets)), self._names, float).to_numpy()

    def _moves_fitted(self, before: Array, after: Array) -> bool:
        """Whether any pair differs to the likelihood. A run that now fails differs too."""
        problem = self._data.problem
        if not np.isfinite(after[:, self._fitted]).all():
            return True
        first, second = (
            problem.likelihood.compared(problem.clipped(x[:, self._fitted]))
            for x in (before, after)
        )
        return not (np.linalg.norm((second - first) / problem.sd, axis=1) <= NEGLIGIBLE).all()

    @cached_property
    def is_deterministic(self) -> bool:
        """Whether other seeds leave the targets as they are: any difference is then an effect."""
        rows = self._starts[:NOISE_RUNS]
        runs = self._simulate("noise", self._values[rows], self._seeds[rows] ^ 1)
        return not self._moves_fitted(self._runs[rows], runs)
