"""The model as a function from parameters and a seed to statistics."""

import traceback
from collections.abc import Iterable, Mapping, Sequence

from ..errors import InputError, raised_in
from .config import ModelConfig
from .measures.recorder import Recorder
from .schema.units import census_steps
from .simulation import Simulation

CENSUSES_A_YEAR = 13
TRAJECTORY_CENSUSES_A_YEAR = 2  # Also for each year of a history, which has many to read.


def warm_up(
    config: ModelConfig,
    statistics: Iterable[str],
    years: float | None = None,
    reduced_noise: bool = False,
) -> None:
    """Start a run and take one census, which compiles the kernels and fits the networks."""
    recorder = Recorder([config.statistic(x, years) for x in statistics], config.steps_per_year)
    try:
        recorder.observe(Simulation(config, seed=0, reduced_noise=reduced_noise))
    except Exception as error:
        if not (own := raised_in(error, lambda file: file in config.code)):
            raise
        said = "".join(traceback.format_exception_only(error)).rstrip()
        raise InputError(f"{own.filename}, line {own.lineno}: {said}") from error


class Simulator:
    """Runs a model and returns the named statistics, each over one year.

    Parameters
    ----------
    statistics
        Names such as ``suppressed.black``, read over the last year, or ``hiv_prevalence@2010``.
    years
        The length of the run, if not the model's own.
    trajectories
        Whether to add ``name@year`` for every year and every undated name.
    reduced_noise
        Whether runs keep near their expected values, in place of varying as a population would.
    """

    def __init__(
        self,
        config: ModelConfig,
        statistics: Sequence[str],
        years: float | None = None,
        trajectories: bool = False,
        reduced_noise: bool = False,
    ) -> None:
        self.config = config
        self.statistics = list(statistics)
        self.years = config.years if years is None else years
        self.trajectories = trajectories
        self.reduced_noise = reduced_noise
        for name in self.statistics:
            config.statistic(name, self.years)

    def prepare(self) -> "Simulator":
        """Compile the kernels and fit the networks, so that no worker has to."""
        warm_up(self.config, self.statistics, self.years, self.reduced_noise)
        return self

    def load(self) -> None:
        """Compile in a fresh worker, before its time limit runs."""
        self.prepare()

    def __call__(self, parameters: Mapping[str, float], seed: int) -> dict[str, float]:
        """Run once, with `parameters` given by their paths."""
        if any(path.startswith("time.") for path in parameters):
            raise InputError("The values of [time] are the same in every run. Use --set for them.")
        config = self.config.with_values(parameters) if parameters else self.config
        statistics = [config.statistic(name, self.years) for name in self.statistics]
        year = config.steps_per_year
        end = round(self.years * year)
        year_zero = config.first_year - 1
        undated = [each for each in statistics if each.year is None]

        def window(last_step: int, censuses: int = CENSUSES_A_YEAR) -> tuple[int, ...]:
            return census_steps(max(last_step - year, 0), last_step, censuses)

        readings = []  # The window, the statistics read over it, and the suffix of their names.
        for elapsed in range(1, end // year + 1) if self.trajectories else ():
            censuses = CENSUSES_A_YEAR if elapsed * year == end else TRAJECTORY_CENSUSES_A_YEAR
            readings.append((window(elapsed * year, censuses), undated, f"@{year_zero + elapsed}"))
        readings.append((window(end, CENSUSES_A_YEAR if undated else 1), undated, ""))
        dates = sorted({each.year for each in statistics if each.year is not None})
        censuses = TRAJECTORY_CENSUSES_A_YEAR if config.trends else CENSUSES_A_YEAR
        for date in dates:
            dated = [each for each in statistics if each.year == date]
            readings.append((window((date - year_zero) * year, censuses), dated, ""))

        recorder = Recorder(statistics, year)
        ends = {steps[-1] for steps, *_ in readings}
        sim = Simulation(config, seed, reduced_noise=self.reduced_noise)
        recorder.run(sim, (step for each in readings for step in each[0]), ends)
        return {
            statistic.name + suffix: value
            for steps, group, suffix in readings
            for statistic, value in zip(group, recorder.values(group, steps), strict=True)
        }
