"""The findings of all stages, as a table of targets and one of parameters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..weights import Array
from .conflict import Conflict, holm
from .limits import LEVEL, SENSITIVE
from .stage import Group, StageInfluence

#: An unreliable test is worth a refit from this p-value down, unless it is a conflict beyond doubt.
WORTH_REFITTING, BEYOND_DOUBT = 0.1, 1e-12
#: Refits are limited by their number, and by the sum of simulations x targets x parameters.
MOST_REFITS, REFIT_WORK = 3, 5e6
#: A group informs a parameter whose posterior would be this many times wider without it.
INFORMS, MOST_NAMED = 1.05, 3

UNRELIABLE = "the importance weights are unreliable"
LONG_TAILS = "the noise of a run is not normal"


@dataclass
class _Test:
    name: str
    stage: StageInfluence
    position: int
    conflict: Conflict
    method: str = "reweighted"
    explained_by: str = ""

    @property
    def group(self) -> Group:
        return self.stage.groups[self.position]


def target_table(stages: dict[str, StageInfluence]) -> pd.DataFrame:
    """Return a row for each target and each series, the worst conflict first."""
    tests = [
        _Test(name, stage, position, conflict)
        for name, stage in stages.items()
        for position, conflict in enumerate(stage.conflicts())
    ]
    tests.sort(key=lambda test: test.conflict.log_p)
    _refit(tests)
    tests.sort(key=lambda test: test.conflict.log_p)
    adjusted = holm(np.array([test.conflict.log_p for test in tests]))
    conflicts = [test for test, p in zip(tests, adjusted, strict=True) if p < LEVEL]
    for stage in stages.values():
        _explain([test for test in conflicts if test.stage is stage], LEVEL / len(tests))
    return pd.DataFrame([_row(test, p) for test, p in zip(tests, adjusted, strict=True)])


def _refit(tests: Sequence[_Test]) -> None:
    """Replace the unreliable tests that matter most. After a sure conflict, few others do."""
    work, count = 0.0, 0
    for test in tests:
        if test.conflict.log_p < np.log(BEYOND_DOUBT) or count == MOST_REFITS:
            return
        if not test.conflict.is_reliable and test.conflict.log_p < np.log(WORTH_REFITTING):
            data = test.stage.data
            work, count = work + data.raw.size * data.z.shape[1], count + 1
            if work > REFIT_WORK:
                return
            test.conflict, test.method = test.stage.refitted(test.group), "refitted"


def _explain(conflicts: list[_Test], level: float) -> None:
    """Leave out the worst conflict, mark those that end with it, and go on with the rest."""
    dropped: list[int] = []
    while len(conflicts) > 1:
        worst, *others = conflicts
        dropped = sorted({*dropped, *worst.group.rows})
        found = worst.stage.conflicts_without(dropped, [test.group for test in others])
        conflicts = []
        for test, again in sorted(zip(others, found, strict=True), key=lambda x: x[1].log_p):
            if again.log_p < np.log(level):
                conflicts.append(test)
            else:
                test.explained_by = worst.group.name


def _row(test: _Test, adjusted: float) -> dict[str, Any]:
    stage, conflict, group = test.stage, test.conflict, test.group
    shifts = stage.shifts[test.position]
    most = int(np.abs(shifts).argmax())
    notes = [UNRELIABLE] * (not conflict.is_reliable)
    notes += [LONG_TAILS] * bool((stage.linear.long_tails[list(group.rows)] > 1).any())
    return {
        "target": group.name,
        "conflict_p": np.exp(conflict.log_p),
        "adjusted_p": adjusted,
        "conflict": adjusted < LEVEL,
        "explained_by": test.explained_by,
        "kind": group.kind,
        "residual": conflict.level,
        "moves": stage.problem.own_names[most] if abs(shifts[most]) > 1e-6 else "",
        "shift": shifts[most],
        "stage": test.name,
        "method": test.method,
        "pareto_k": conflict.pareto_k,
        "note": "; ".join(notes),
    }


def parameter_table(stages: dict[str, StageInfluence]) -> pd.DataFrame:
    """Return a row for each parameter, those that the targets inform least first."""
    rows = [row for name, stage in stages.items() for row in _parameters(name, stage)]
    return pd.DataFrame(rows).sort_values("contraction", kind="stable", ignore_index=True)


def _parameters(name: str, stage: StageInfluence) -> Iterator[dict[str, Any]]:
    found, problem = stage.sensitivity, stage.problem
    in_series = {i for each in stage.groups if each.kind == "series" for i in each.rows}
    whole = [i for i, x in enumerate(stage.groups) if x.kind == "series" or i not in in_series]
    for column, parameter in enumerate(problem.own_names):
        widening: Array = stage.widening[:, column]
        ranked = sorted(whole, key=lambda i: -widening[i])
        informing, most = [i for i in ranked if widening[i] >= INFORMS], widening[ranked[0]]
        is_informed = found.is_informed[column]
        if parameter in problem.likelihood.error_names:
            users = {i for i, x in enumerate(problem.targets) if x.error_parameter == parameter}
            informing, most = [i for i in whole if users & set(stage.groups[i].rows)], np.nan
        elif is_informed and not informing:  # Many targets say the same, so none is needed.
            informing = [i for i in ranked if widening[i] > 1.001]
        rests_on = "prior and data" if found.prior[column] >= SENSITIVE else "data"
        yield {
            "parameter": parameter,
            "rests_on": rests_on if is_informed else "prior",
            "prior_sensitivity": found.prior[column],
            "likelihood_sensitivity": found.likelihood[column],
            "contraction": found.contraction[column],
            "informed_by": "; ".join(stage.groups[i].name for i in informing[:MOST_NAMED]),
            "sd_ratio": most,
            "stage": name,
            "note": "",
        }
