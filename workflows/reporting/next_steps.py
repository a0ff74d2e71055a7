"""The work that a run is ready for, beside the remedies of its warnings."""

from collections.abc import Iterator

from ...calibration.diagnostics.grouping import MISFIT
from ...diagnostic import Diagnostic, note
from ...shell import command_line
from ..runs.folder import INFLUENCE
from .results import Results


def next_steps(results: Results, folder: str = "RUN") -> Iterator[Diagnostic]:
    """Yield the work that this run is ready for. Where there is a command, it is the advice."""
    run, info = results.run, results.run.stored

    def command(name: str) -> str:
        return command_line(["cascadefit", name, folder])

    if info.status == "complete" and info.trustworthy is None:
        yield note(
            "Calibrate the study into a new folder with this release, whose checks are stricter.",
            "Get a verdict.",
            "no_verdict",
        )
    codes = {each.code for each in run.diagnostics}
    is_disputed = not codes.isdisjoint([*MISFIT.codes, "prior_edge"])
    is_usable = info.trustworthy and not info.quick
    has_influence = all((run.path / name).exists() for name in INFLUENCE)
    if info.status == "complete" and (is_disputed or is_usable) and not has_influence:
        message = "See which targets conflict, and which estimates depend on their priors."
        yield note(message, "Check the data's influence.", "influence", command("influence"))
    if is_disputed or "mistaken_unit" in codes:
        yield note(
            "Once you have corrected a target or a prior, calibrate the study into a new folder "
            f"with {command_line(['--reuse', folder])}, which starts from this run's simulations.",
            "Refit.",
            "refit",
        )
    if not is_usable:
        return
    if run.study.scenarios and results.projections is None:
        message = "The study's scenarios have not been run on this posterior."
        message += " They also give the estimates of incidence." * bool(run.study._model)
        yield note(message, "Run the scenarios.", "not_run", command("scenarios"))
    elif results.projections and results.sensitivity is None:
        message = "See which parameters the scenarios' results depend on most."
        yield note(message, "Run a sensitivity analysis.", "sensitivity", command("sensitivity"))
    if results.series and not any(fit.held_out for fit in results.fits):
        yield note(
            "No data were held out, so the model's predictions are untested. Calibrate into a new "
            "folder with --fit-through and an earlier year, to see how it predicts the later ones.",
            "Test a forecast.",
            "forecast",
        )
    yield note(
        "The estimates are in parameters.csv, and the report has a methods paragraph to adapt and "
        "writes its figures to plots/.",
        "Write it up.",
        "paper",
    )
