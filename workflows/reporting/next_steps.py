"""What to do with a run once its warnings have been dealt with."""

from collections.abc import Iterator

from ...diagnostic import Diagnostic, note
from ...shell import command_line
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
    if not info.trustworthy or info.quick:
        return
    if run.study.scenarios and results.projections is None:
        message = "The study's scenarios have not been run on this posterior."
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
