"""Everything that the report says about a run, read once."""

from ...calibration.diagnostics.grouping import is_about
from ..runs import Run
from .projections import Projections, Sensitivity
from .series import series_of
from .summaries import marginals, target_fits


class Results:
    """A run's results. Each part is empty or None if the run has not got that far."""

    def __init__(self, run: Run) -> None:
        self.run, path = run, run.path
        self.fits = target_fits(run) if run.has_posterior else []
        self.series = series_of(run, self.fits)
        self.forecast_errors = run.forecast_errors
        self.parameters = marginals(run) if run.has_posterior else []
        found = [each for each in run.diagnostics if each.code == "uninformed_parameter"]
        self.uninformed = {x for x in run.study.priors if any(is_about(each, x) for each in found)}
        self.generations = run.generations
        self.network = run.network
        self.projections = Projections(path) if (path / "scenarios.csv").is_file() else None
        self.sensitivity = Sensitivity(path) if (path / "sensitivity.csv").is_file() else None
