"""The picture of the targets' conflicts and of the parameters' sensitivity to the priors."""

import numpy as np
from matplotlib.figure import Figure

from ....calibration.influence.limits import LEVEL, SENSITIVE
from ...influence_summary import p_value, stored_influence
from ...runs import Run
from ...wording import labels_of, words
from .layout import Row, band, legend, line, rows
from .style import BLUE, GREY, INK, ORANGE, VERMILION, styled

MAX_TARGETS, MAX_PARAMETERS = 6, 12
#: A bar ends at this many times its threshold.
LONGEST = 5.0


@styled()
def plot_influence(run: Run) -> Figure:
    """Plot each measure as a multiple of the threshold from which it is reported."""
    targets, parameters = stored_influence(run.path)
    labels, tests = labels_of(run.study), len(targets)
    targets = targets.head(MAX_TARGETS)
    parameters = parameters.nlargest(MAX_PARAMETERS, "prior_sensitivity")
    entries = [
        Row(
            (labels.get(name) or words(name)) + ", all years" * (kind == "series"),
            [p_value(p)],
            "Targets",
        )
        for name, kind, p in targets[["target", "kind", "adjusted_p"]].to_numpy()
    ]
    entries += [
        Row(labels.get(name) or words(name), [""], "Parameters") for name in parameters["parameter"]
    ]
    figure, (axes,), y = rows(entries, ["Adjusted p"])
    above, below = y[: len(targets)], y[len(targets) :]
    surprise = np.log(targets["conflict_p"].clip(1e-300)) / np.log(LEVEL / tests)
    colors = np.where(targets["adjusted_p"] < LEVEL, VERMILION, GREY)
    axes.barh(above, surprise.clip(upper=LONGEST), 0.13, color=colors)
    for column, offset, color in (("prior", -0.04, ORANGE), ("likelihood", 0.04, BLUE)):
        lengths = parameters[f"{column}_sensitivity"] / SENSITIVE
        axes.barh(below + offset, lengths.clip(upper=LONGEST), 0.08, color=color)
    axes.axvline(1, color=INK, linewidth=0.8, linestyle="--")
    axes.set(xlim=(0, LONGEST), xlabel="Strength of the evidence (1 = threshold)")
    legend(
        figure,
        band("Conflict", VERMILION, 1),
        band("No conflict", GREY, 1),
        band("Priors", ORANGE, 1),
        band("Data", BLUE, 1),
        line("Threshold", INK, style="--"),
    )
    return figure
