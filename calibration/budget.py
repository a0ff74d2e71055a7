"""When a stage's simulations end: on convergence, at its budget, or at the ceiling beyond it."""

from dataclasses import dataclass, field

from .methods.convergence import MAX_MEAN_ERROR, precision_of
from .methods.estimate import Estimate
from .settings import Settings

#: A refit may end at this multiple of the emulator's error in the run that it reuses.
REUSED_SLACK = 1.5
#: With a ceiling, the verdict's own limits apply from this share of the budget.
NEARLY_SPENT = 0.9
#: After fresh simulations have contradicted a posterior, the table grows by at least this factor.
GROWTH_AFTER_REFUSAL = 1.6
#: Twice the simulations should leave 0.7 of the emulator's error. Above this, they do not help.
STALLED = 0.9


@dataclass
class Budget:
    """Counts a stage's new parameter sets, with the fresh ones that check its posterior.

    Attributes
    ----------
    planned, limit
        The stage's budget, and the most that it may use. A ceiling makes the second larger.
    check_size
        The sets of one check.
    reused, reached
        How many sets are reused, and the `stop_within` that their runs reached.
    submitted, collected
        The sets so far, apart from those of checks.
    stalled
        Whether `limit` was lowered because more simulations were not helping.
    """

    settings: Settings
    planned: int
    limit: int
    check_size: int
    reused: int = 0
    reached: float | None = None
    submitted: int = 0
    collected: int = 0
    stalled: bool = False
    _fits: list[tuple[int, float, bool]] = field(default_factory=list)
    _not_before: int = 0

    def __post_init__(self) -> None:
        self._reserved, self._ceiling = self.check_size, self.limit

    @property
    def _has_ceiling(self) -> bool:
        return self._ceiling > self.planned

    @property
    def used(self) -> int:
        """How many sets have been started, with those that are set aside for checks."""
        return self.submitted + self._reserved

    @property
    def unsubmitted(self) -> int:
        """How many more sets may be started."""
        return self.limit - self.used

    @property
    def uncollected(self) -> int:
        """How many more sets may join the table."""
        return self.limit - self._reserved - self.collected

    def stop_within(self, more: int) -> float | None:
        """Return the precision, in posterior sd, at which the stage may end after `more` sets."""
        used, within = self.collected + more + self._reserved, self.settings.stop_within
        if used < self._not_before or self.limit - used <= self.check_size:
            return None
        if self._has_ceiling and used >= NEARLY_SPENT * self.planned:
            return MAX_MEAN_ERROR
        if self.reused and self.reached:
            return max(within or 0, min(REUSED_SLACK * self.reached, MAX_MEAN_ERROR))
        if self.reused and self.reused + used >= self.planned - self.settings.predictive_draws:
            return MAX_MEAN_ERROR  # A fresh run would have ended by now.
        return within

    def refuse(self) -> None:
        """Take note that a check refused an early end. No other comes before the budget's."""
        self._reserved += self.check_size
        grown = round(GROWTH_AFTER_REFUSAL * (self.collected + self._reserved))
        self._not_before = max(self.planned, grown)

    def note(self, estimate: Estimate) -> None:
        """Take note of a fit, and give up the ceiling if more simulations are not helping."""
        size, precision = self.reused + self.collected, precision_of(estimate)
        fails = estimate.is_contradicted
        earlier = [fit for fit in self._fits if 2 * fit[0] <= size]
        self._fits.append((size, precision, fails))
        if self._has_ceiling and earlier and 2 * self.collected >= self.planned:
            _, before, failed = earlier[-1]
            if (fails and failed) or precision > max(MAX_MEAN_ERROR, STALLED * before):
                self.limit, self.stalled = min(self.limit, max(self.planned, self.used)), True
            elif self.unsubmitted > 0:  # No request has been cut yet, so it may go on after all.
                self.limit, self.stalled = self._ceiling, False

    def expected(self) -> int:
        """Return about how many sets the stage will use, as errors fall with their square root."""
        if not self._fits:
            return self.planned
        size, precision, _ = self._fits[-1]

        def needed(within: float) -> float:
            return size * (precision / within) ** 2 - self.reused + self._reserved

        within = self.stop_within(0)
        total = self.limit if within is None else needed(within)
        if self._has_ceiling:
            total = min(total, max(self.planned, needed(MAX_MEAN_ERROR)))
        return round(min(self.limit, max(total, self._not_before, self.used)))
