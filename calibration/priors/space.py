"""Standard normal coordinates, in which all inference is done.

A parameter with the prior distribution function F has the coordinate ``z = Phi^-1(F(value))``. So
every prior becomes a standard normal, and no proposal or adjustment can leave the prior's support.
The parameters of a joint prior take the coordinates of its independent parts.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from ...errors import InputError
from ..weights import Array
from .constraints import Constraint
from .univariate import Prior

MAX_Z = 7.5
_GRID = np.linspace(-MAX_Z, MAX_Z, 15001)
#: Constraints must leave this share of the prior, which is found from so many draws.
LEAST_ALLOWED, TRIAL_DRAWS = 1e-3, 50_000


class Space:
    """Converts between the values of some parameters and `z`, with a row per parameter set.

    Attributes
    ----------
    priors
        Each parameter's marginal prior, apart from the `constraints`.
    integers
        The positions of the parameters that are whole numbers.
    joints
        The positions of the parameters of each joint prior.
    derived
        The parameters that others determine. Their own coordinates have no effect.
    """

    def __init__(self, priors: Mapping[str, Prior], constraints: Sequence[Constraint] = ()) -> None:
        self.names, self.priors = list(priors), list(priors.values())
        self.constraints = tuple(each for each in constraints if set(each.names) <= set(priors))
        self.integers = [i for i, prior in enumerate(self.priors) if prior.integer]
        joints = dict.fromkeys(prior.joint for prior in self.priors if prior.joint)
        self._joints = [(each, [self.names.index(name) for name in each.names]) for each in joints]
        self.joints = [columns for _, columns in self._joints]
        self.derived = [name for each in joints for name in each.derived]
        self._parts = list(self.priors)
        for joint, columns in self._joints:
            for i, part in zip(columns, joint.parts(), strict=True):
                self._parts[i] = part

    def values(self, z: Array) -> Array:
        """Return parameter values."""
        ranks = ndtr(np.clip(z, -MAX_Z, MAX_Z))
        values = np.column_stack([part.ppf(ranks[:, i]) for i, part in enumerate(self._parts)])
        for joint, columns in self._joints:
            values[:, columns] = joint.combine(values[:, columns])
        return values

    def to_z(self, values: Array, rng: np.random.Generator | None = None) -> Array:
        """Return `z`. An integer has a range of them: take the middle, or draw one."""
        parts = np.array(values, dtype=float)
        for joint, columns in self._joints:
            parts[:, columns] = joint.separate(parts[:, columns])
        ranks = np.column_stack([part.cdf(parts[:, i]) for i, part in enumerate(self._parts)])
        for i in self.integers:
            within = 0.5 if rng is None else rng.random(len(values))
            ranks[:, i] -= within * self.priors[i].pdf(values[:, i])
        if rng is not None:
            for name in self.derived:
                ranks[:, self.names.index(name)] = rng.random(len(values))
        return np.clip(ndtri(ranks), -MAX_Z, MAX_Z)

    def marginal_z(self, z: Array) -> Array:
        """Return coordinates in which each column depends on its own parameter's value alone."""
        z, values = z.copy(), self.values(z) if self._joints else z
        for i in (i for _, columns in self._joints for i in columns):
            z[:, i] = np.clip(ndtri(self.priors[i].cdf(values[:, i])), -MAX_Z, MAX_Z)
        return z

    def supports(self, values: Array) -> Array:
        """Return which rows have values that each parameter's prior allows."""
        lower, upper = np.array([prior.support for prior in self.priors]).T
        inside = (values >= lower) & (values <= upper)
        inside[:, self.integers] &= values[:, self.integers] % 1 == 0
        for joint, columns in self._joints:
            rebuilt = joint.combine(joint.separate(values[:, columns]))
            inside[:, columns] &= np.isclose(rebuilt, values[:, columns], atol=1e-9)
        return inside.all(axis=1)

    def log_pdf(self, values: Array, first: int = 0) -> Array:
        """Return the sum of each row's log marginal densities, from the column `first` on."""
        with np.errstate(divide="ignore"):
            return np.log([p.pdf(values[:, i]) for i, p in enumerate(self.priors)][first:]).sum(0)

    @cached_property
    def _constrained(self) -> "tuple[Space, list[int]]":
        """The parameters that the constraints depend on, and their positions."""
        named = {name for each in self.constraints for name in each.names}
        named |= {x for joint, _ in self._joints if named & set(joint.names) for x in joint.names}
        columns = [i for i, name in enumerate(self.names) if name in named]
        return Space({self.names[i]: self.priors[i] for i in columns}), columns

    def allows(self, z: Array) -> Array:
        """Return which rows meet every constraint."""
        if not self.constraints:
            return np.ones(len(z), dtype=bool)
        space, columns = self._constrained
        values = dict(zip(space.names, space.values(z[:, columns]).T, strict=True))
        return np.all([each.holds(values) for each in self.constraints], axis=0)

    def allowed(self, draw: Callable[[int], Array], count: int) -> Array:
        """Return `count` rows that meet the constraints, by rejection from ``draw(count)``."""
        z = draw(count)
        missing = np.flatnonzero(~self.allows(z))
        while len(missing):
            more = draw(max(count, 1000))
            more = more[self.allows(more)][: len(missing)]
            z[missing[: len(more)]], missing = more, missing[len(more) :]
        return z

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return `z` of draws from the prior, within the constraints."""
        return self.allowed(lambda size: rng.standard_normal((size, len(self.names))), count)

    def centre(self) -> dict[str, float]:
        """Return a central set of values: the priors' medians, as far as they are allowed."""
        values = np.array([[prior.ppf(0.5) for prior in self.priors]], dtype=float)
        for joint, columns in self._joints:
            values[0, columns] = joint.centre()
        if self.constraints and not self.allows(self.to_z(values))[0]:
            z, columns = self.draw(500, np.random.default_rng(0)), self._constrained[1]
            nearest = ((z - z.mean(axis=0))[:, columns] ** 2).sum(axis=1).argmin()
            values[0, columns] = self.values(z[[nearest]])[0, columns]
        return dict(zip(self.names, values[0].tolist(), strict=True))

    def check_constraints(self, where: str) -> None:
        """Refuse constraints that leave almost nothing of the prior, by an `InputError`."""
        if not self.constraints:
            return
        space = self._constrained[0]
        z = space.draw(TRIAL_DRAWS, np.random.default_rng(0))
        values = dict(zip(space.names, space.values(z).T, strict=True))
        holds = np.array([each.holds(values) for each in self.constraints])
        if (share := holds.all(axis=0).mean()) < LEAST_ALLOWED:
            worst = holds.mean(axis=1).argmin()
            raise InputError(
                f"{where} leave {share:.2%} of the prior, and at least {LEAST_ALLOWED:.1%} is "
                f"needed. The narrowest, {self.constraints[worst].text!r}, holds for "
                f"{holds[worst].mean():.2%} by itself. Check its direction, or narrow the priors "
                "to where the constraints hold."
            )

    @cached_property
    def _table(self) -> Array:
        values = [part.ppf(ndtr(_GRID)) for part in self._parts]
        pairs = zip(self._parts, values, strict=True)
        return np.array([np.log(row) if part.logarithmic else row for part, row in pairs])

    def inputs(self, z: Array) -> tuple[Array, Array]:
        """Return values, or logs for log priors, by fast interpolation, and their slopes.

        Simulators are smoother in these than in `z`, so the emulator is built on them. For a
        joint prior they are its parts.
        """
        step = _GRID[1] - _GRID[0]
        place = (np.minimum(np.maximum(z, -MAX_Z), MAX_Z) + MAX_Z) / step
        cell = np.minimum(place.astype(np.intp), len(_GRID) - 2)
        columns = np.arange(len(self.names))
        left = self._table[columns, cell]
        rise = self._table[columns, cell + 1] - left
        inputs = left + (place - cell) * rise
        for i in self.integers:
            inputs[:, i], rise[:, i] = self.priors[i].ppf(ndtr(z[:, i])), 0
        return inputs, rise / step


def log_prior(z: Array) -> Array:
    """Return the prior's log density of each row of `z`."""
    return -0.5 * ((z**2).sum(axis=-1) + z.shape[-1] * np.log(2 * np.pi))
