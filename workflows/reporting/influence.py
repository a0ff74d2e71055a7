"""What `influence` found, in a few sentences and one picture."""

from collections.abc import Iterator

from ..influence_summary import findings, stored_influence
from ..runs import Run
from ..wording import labels_of, words
from .parts import Part, picture


def influence_parts(run: Run) -> Iterator[Part]:
    """Yield the findings and their picture, if the run's folder has them."""
    targets, parameters = stored_influence(run.path)
    if targets.empty or parameters.empty:
        return
    labels = labels_of(run.study)
    # The report has named the uninformed parameters already, by the calibration's own rule.
    parameters["rests_on"] = parameters["rests_on"].replace("prior", "prior and data")
    yield from findings(targets, parameters, lambda name: f"“{labels.get(name) or words(name)}”")
    yield picture(
        "influence",
        "Conflicts between targets, and sensitivity to the priors",
        "Above are the targets that agree least with what the priors and the other targets "
        "predict. A bar that crosses the dashed line is a conflict, after allowing for the number "
        "of tests. Below are the parameters most sensitive to the priors: how far each posterior "
        "moves when the priors, or the data, are given a little more weight (power-scaling). A "
        "bar that crosses the line shows a sensitivity that matters.",
    )
