"""Tries a stage's simulator, through the same executor and by the same rules as a calibration."""

import time
from contextlib import ExitStack, closing, suppress

import numpy as np

from ...calibration.diagnostics.reach import mistaken_unit
from ...calibration.execution import Evaluation, Executor, TooManyFailures
from ...calibration.execution.pool import InlinePool, RunnerPool
from ...calibration.stages import Stage, space_of
from ...diagnostic import Diagnostic, note, warning
from ...errors import InputError
from ...messages import figure, listed
from .left_behind import check_left_behind
from .simulators import paths_set_by
from .study import Study

#: Draws from the priors are tried for this long, and for longer while most of them fail.
SHORT_SECONDS, LONG_SECONDS = 1.5, 120
MOST_DRAWS = 60
#: Without a time limit, a draw gets this multiple of the medians' time, and some seconds more.
PATIENCE, SPARE_SECONDS = 20, 5
#: Priors are moved one by one for this long, to find those that the simulator ignores.
MOVING_SECONDS = 20
#: A target that is this many times off every trial suggests a wrong unit.
FAR = 50


def try_stage(
    study: Study, stage: Stage, medians: dict[str, float], notes: list[Diagnostic]
) -> tuple[dict[str, float], float]:
    """Return a stage's statistics at `medians`, and the seconds that one simulation takes."""
    with ExitStack() as stack:
        pool = InlinePool()
        if study.model:
            from ...model import Simulator

            # A short run first, so that compiling is not timed.
            undated = [target.name.partition("@")[0] for target in stage.targets]
            with suppress(Exception):  # The trial then says what failed, and where.
                Simulator(study.model, undated, years=1)({}, study.seed)
        else:
            pool = stack.enter_context(closing(RunnerPool(study.cluster.time_limit_seconds)))
        trial = _Trial(study, stage, pool, notes)
        if stage.name == study._plans[0].name:
            notes += check_left_behind(study, trial.executor)
        trial.at_medians(medians)
        trial.at_draws(medians)
        if trial.good:
            trial.compare_scales()
        if trial.good and not study.model:
            trial.move_each_prior()
    return trial.result()


class _Trial:
    """The simulations that have been tried, of which the first good one may be a warm-up."""

    def __init__(
        self, study: Study, stage: Stage, pool: InlinePool, notes: list[Diagnostic]
    ) -> None:
        self.study, self.stage, self.pool, self.notes = study, stage, pool, notes
        self.executor = Executor(study.seed, pool, settings=study.cluster)
        self.names = [target.name for target in stage.targets]
        self.warm_ups = 0 if study.model else 1
        self.good: list[Evaluation] = []
        self.failed: list[Evaluation] = []

    def at_medians(self, medians: dict[str, float]) -> None:
        runs = self.warm_ups + 1
        seeds = [self.study.seed % 2**31] * runs
        outcomes = self.executor.simulate(
            "medians", self.stage.simulator, [medians] * runs, required=self.names, seeds=seeds
        )
        for outcome in outcomes:
            if not self._record(outcome):
                return
        first, last = (each.statistics or {} for each in (self.good[0], self.good[-1]))
        if changed := [name for name in self.names if first[name] != last[name]]:
            said = (
                f"two simulations with the same seed gave different values of "
                f"{changed[0]}, so a run cannot be repeated. Take all chance from the seed."
            )
            self.notes.append(warning(said))

    def at_draws(self, medians: dict[str, float]) -> None:
        ours = self.good and self.study.cluster.time_limit_seconds is None
        if ours and isinstance(self.pool, RunnerPool):
            self.pool.time_limit = round(PATIENCE * self.good[-1].seconds + SPARE_SECONDS)
        if self.good and (self.study.model or self.good[-1].seconds > SHORT_SECONDS):
            return
        space = space_of([self.stage])
        values = space.values(space.draw(MOST_DRAWS, np.random.default_rng(self.study.seed)))
        draws = (medians | dict(zip(space.names, row, strict=True)) for row in values.tolist())
        started, failures = time.monotonic(), 0
        outcomes = self.executor.simulate("draws", self.stage.simulator, draws, required=self.names)
        try:
            for count, outcome in enumerate(outcomes, 1):
                if ours and outcome.timed_out:
                    said = (
                        f"a trial was ended after {outcome.seconds:.0f} s, far longer "
                        f"than the others took, at {outcome.parameters}. If it can hang, "
                        "set time_limit_seconds under [cluster]."
                    )
                    self.notes.append(warning(said))
                    return
                failures += not self._record(outcome)
                tolerated = failures <= self.study.cluster.max_failed_share * count
                settled = tolerated and len(self.good) > self.warm_ups
                if time.monotonic() - started > (SHORT_SECONDS if settled else LONG_SECONDS):
                    return
        except TooManyFailures as stop:
            raise InputError(
                f"The simulator fails at {stop.failed} of {stop.total} draws from the priors, "
                f"which would stop a calibration. The first had {self.failed[0].account()}"
            ) from None

    def compare_scales(self) -> None:
        far = []
        for target in self.stage.targets:
            values = np.array([(each.statistics or {})[target.name] for each in self.good])
            if target.censoring:  # Its limit may rightly be far from the model.
                continue
            if not self.study.model and (slip := mistaken_unit(target, values)):
                self.notes.append(warning(f"{slip.message} {slip.advice}"))
            elif min(target.value, *values) > 0 and not target.trend_only:
                nearest = np.clip(target.value, values.min(), values.max())
                if not 1 / FAR < target.value / nearest < FAR:
                    far.append(f"{target.name} ({figure(target.value)} against {figure(nearest)})")
        if far:
            said = (
                f"over {FAR} times off the trial: {listed(far, 4)}. Check the units of "
                "the targets, and of the priors and values that drive them."
            )
            self.notes.append(warning(said))

    def move_each_prior(self) -> None:
        """Repeat the first good trial with each parameter near the ends of its prior."""
        base, seconds = self.good[0], self.good[-1].seconds
        deadline, ignored = time.monotonic() + MOVING_SECONDS - 2 * seconds, []
        for name, prior in self.stage.priors.items():
            if time.monotonic() > deadline:
                break
            if not paths_set_by([name], self.study._ties):  # It is an error of the targets.
                continue
            sets = [base.parameters | {name: end} for end in prior.ppf([0.975, 0.025])]
            sets = [x for x in sets if all(rule.holds(x) for rule in self.stage.constraints)]
            if prior.joint or not sets:  # It cannot be moved alone.
                continue
            moved = self.executor.simulate(
                "moved", self.stage.simulator, sets, seeds=[base.seed] * 2
            )
            with closing(moved):  # As text, a NaN equals a NaN.
                if all(repr(each.statistics) == repr(base.statistics) for each in moved):
                    ignored.append(name)
        self.notes += [
            warning(
                f"the simulator returned the same with {name} at either end of its prior. "
                "Check that it reads a parameter of that name."
            )
            for name in ignored
        ]

    def _record(self, outcome: Evaluation) -> bool:
        (self.failed if outcome.error else self.good).append(outcome)
        return not outcome.error

    def result(self) -> tuple[dict[str, float], float]:
        if not self.good:
            raise InputError(
                f"Every trial simulation failed. The first had {self.failed[0].account()}"
            )
        if self.failed:
            said = (
                f"{len(self.failed)} of {len(self.failed) + len(self.good)} trial simulations "
                f"failed, and a calibration gives those no weight. The first had "
                f"{self.failed[0].account()}"
            )
            self.notes.append(note(said))
        timed = self.good[self.warm_ups :] or self.good
        return self.good[0].statistics or {}, float(np.mean([each.seconds for each in timed]))
