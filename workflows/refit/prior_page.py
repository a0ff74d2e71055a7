"""The page of a prior predictive check."""

import pandas as pd

from ...calibration.prior_predictive.check import PriorCheck
from ...calibration.prior_predictive.pairs import PAIRS
from ..reporting.tables import TextTable
from ..study import Study
from ..wording import correlation, label_of
from .page import Part, page
from .pictures import Predicted, target_drawings
from .summaries import prior_findings

MOST_OPEN_ROWS = 15
MOVES = {
    "targets": "The targets",
    "unclear": "Unclear: no effect stands out from the simulations' noise",
    "held-out targets": "Only held-out targets",
    "later years": "Only the years after the fitted ones",
    "nothing": "Nothing",
    "errors": "The targets' errors",
}


def prior_page(study: Study, check: PriorCheck, draws: int) -> str:
    """Return the page as HTML."""
    targets = {target.name: target for target in study.targets}
    # A target of several stages is shown as the last of them simulates it.
    rows = check.targets.drop_duplicates("target", keep="last").to_dict("records")
    predicted = [
        Predicted(
            study,
            targets[row["target"]],
            (row["predicted_median"], row["predicted_lower"], row["predicted_upper"]),
            row["result"] == "unreachable",
        )
        for row in rows
    ]
    table = TextTable(
        "Each target beside what the priors predict",
        ("Target", "Observed", "Predicted (95% interval)", "Result"),
        [
            (
                each.quantity.name,
                each.observed,
                each.quantity.interval(*each.interval),
                row["result"].capitalize() + ", held out" * each.target.held_out,
            )
            for each, row in zip(predicted, rows, strict=True)
        ],
        numbers=(1, 2),
        folded=len(rows) > MOST_OPEN_ROWS,
        note="“Outside” means outside the 95% interval, as one target in twenty should be. "
        "“Unreachable” means far beyond every simulation, even allowing for the target's error.",
    )
    method = (
        f"Each of {draws:,} parameter sets was drawn from the priors and simulated. An interval "
        "includes the simulator's noise, and the error and any bias of the target's source. A "
        "series that informs only the trend is moved to the level of its data."
    )
    sections: dict[str, list[Part]] = {
        "What the priors predict": [
            method,
            *target_drawings({"Prior prediction": predicted}, "Unreachable"),
            table,
        ],
        "What each prior moves": [_parameter_table(study, check.parameters)],
    }
    findings = prior_findings(check.targets, check.parameters, draws)
    return page("Prior predictive check", study.title, findings, check.diagnostics, sections)


def _parameter_table(study: Study, parameters: pd.DataFrame) -> TextTable:
    return TextTable(
        "Each parameter, and the target that follows it most closely",
        ("Parameter", "Prior", "Moves", "Closest target", "Correlation"),
        [
            (
                label_of(study, row["parameter"]),
                row["prior"],
                MOVES[row["moves"]],
                row["target"] and label_of(study, row["target"]),
                row["target"] and correlation(row["correlation"]),
            )
            for row in parameters.to_dict("records")
        ],
        numbers=(4,),
        note=f"A prior moves “nothing” if {PAIRS} pairs of simulations, each with the same seed "
        "and different values of it, all gave the same targets to a tenth of their error. The "
        "correlation is a partial rank correlation, and is given only if it is clearly not chance. "
        "More draws may settle a parameter that is unclear.",
    )
