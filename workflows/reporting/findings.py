"""Everything that the report says about a run, read once."""

from dataclasses import dataclass

import pandas as pd

from ..runs import Run
from .projections import Projections, Sensitivity, read_projections, read_sensitivity
from .series import Series, checked_errors, series_of
from .summaries import Marginal, TargetFit, generations_of, marginals, network_of, target_fits


@dataclass(frozen=True)
class Findings:
    """A run's results. Each part is empty or None if the run has not got that far."""

    run: Run
    fits: list[TargetFit]
    series: list[Series]
    forecast_errors: pd.DataFrame
    parameters: list[Marginal]
    generations: pd.DataFrame
    network: pd.DataFrame
    projections: Projections | None
    sensitivity: Sensitivity | None


def read_findings(run: Run) -> Findings:
    """Read a run's results."""
    fits = target_fits(run) if run.has_posterior else []
    return Findings(
        run=run,
        fits=fits,
        series=series_of(run, fits),
        forecast_errors=checked_errors(run),
        parameters=marginals(run) if run.has_posterior else [],
        generations=generations_of(run),
        network=network_of(run),
        projections=read_projections(run),
        sensitivity=read_sensitivity(run),
    )
