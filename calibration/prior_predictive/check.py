"""The prior predictive check: what the priors predict for each target, and what each one moves."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import stats

from ...diagnostic import Diagnostic, note, warning
from ...errors import CascadefitError
from ...messages import listed
from ...targets.target import Target
from ..diagnostics.fit_table import Simulated, fit_table
from ..diagnostics.forecast import PREDICTED
from ..diagnostics.predictive import FALSE_ALARMS
from ..diagnostics.reach import ENOUGH_DRAWS, out_of_scale
from ..execution import Executor
from ..execution.batches import BatchRunner
from ..observation.likelihood import Likelihood
from ..observation.prediction import Reports
from ..problem import Dataset, Problem
from ..samplers.proposal import Proposal
from ..simulations.table import Batch, Design, SimulationTable
from ..stages import Stage, space_of
from ..weights import Array, generator
from .pairs import PAIRS, PairedRuns

#: Sets are drawn in blocks, so that a larger sample begins with the same ones.
BLOCK = 50
COLUMNS = ["target", "observed", "sd", "median", "lower", "upper", "held_out", "stage", *PREDICTED]


@dataclass(frozen=True)
class PriorCheck:
    """A row for each target and for each parameter, and what the user should know of them."""

    targets: pd.DataFrame
    parameters: pd.DataFrame
    diagnostics: list[Diagnostic]


def draw_from_priors(
    stages: Sequence[Stage], runner: BatchRunner, draws: int, each: Callable[[], None]
) -> Batch:
    """Simulate the last of these stages, with the parameters of all drawn from their priors."""
    stage, space = stages[-1], space_of(stages)
    rng = generator(runner.executor.seed, stage.name)
    z = np.vstack([space.draw(BLOCK, rng) for _ in range(0, draws, BLOCK)])[:draws]
    batch = runner.run(f"{stage.name}/generation-1.1", stage, space, z, each)
    return replace(batch, design=Design(space, Proposal.prior(0, len(space.names)), z))


def check_priors(stages: Sequence[Stage], batch: Batch, executor: Executor) -> PriorCheck:
    """Judge the last stage by its draws from the priors. `executor` makes the paired runs."""
    stage, space, table = stages[-1], space_of(stages), SimulationTable([batch])
    data = Dataset(Problem(space, stage.fitted), table)
    if (succeeded := int(data.succeeded.sum())) < ENOUGH_DRAWS:
        raise CascadefitError(
            f"Only {succeeded} of the {len(data)} draws from the priors could be simulated, and "
            f"{ENOUGH_DRAWS} are needed. Raise --draws, or narrow the priors."
        )
    runs = data.means([each.name for each in stage.targets])[data.succeeded]
    runs[~np.isfinite(runs)] = np.nan
    # A held-out target is not required of a run, so it may be missing from some.
    known = [
        t for t, column in zip(stage.targets, runs.T, strict=True) if np.isfinite(column).all()
    ]
    found = out_of_scale(Dataset(Problem(space, known), table))

    targets = _predictions(stage, data, runs)
    unreachable = {each.subject for each in found if each.code == "unreachable_target"}
    # A slip of the unit is told in place of the distance that it causes.
    slips = {each.subject for each in found if each.code == "mistaken_unit"}
    unreachable |= slips & set(targets["target"][targets["result"] == "outside"])
    targets.loc[targets["target"].isin(unreachable), "result"] = "unreachable"

    parameters = _effects(stage, data, PairedRuns(stage, data, batch, executor))
    return PriorCheck(targets, parameters, [*found, *_idle_priors(parameters)])


def _predictions(stage: Stage, data: Dataset, runs: Array) -> pd.DataFrame:
    """Return what each source would report under the priors, with its error and its bias.

    `Reports` learns a bias from the fitted values, so here all count as held out. Only a series
    that informs the trend alone takes its level from them, since the model says nothing of it.
    """
    levelled = Likelihood(stage.targets).levelled(runs)
    unseen = [_unseen(each) for each in stage.targets]
    errors, names = data.problem.errors(data.z), data.problem.likelihood.error_names
    unknown = {} if errors is None else dict(zip(names, errors.T, strict=True))
    table = fit_table(stage, Simulated("fresh", levelled, None, Reports(unseen, levelled, unknown)))
    results = []
    for target, row in zip(stage.targets, table.to_dict("records"), strict=True):
        low, high = (target.lower, target.upper) if target.censored else (target.value,) * 2
        is_above = low is not None and low > row["predicted_upper"]
        is_below = high is not None and high < row["predicted_lower"]
        side = "outside" if is_above or is_below else "inside"
        results.append("not simulated" if np.isnan(row["predicted_median"]) else side)
    # A normal error can carry a share past its ends, where no source would report it.
    is_share = np.array([each.kind == "share" for each in stage.targets]) & (table["upper"] <= 1)
    table.loc[is_share, PREDICTED] = table.loc[is_share, PREDICTED].clip(0, 1)
    return table[COLUMNS].assign(result=results, limits=table["limits"])


def _unseen(target: Target) -> Target:
    level = {"trend_only": False, "bias": 0.0} if target.trend_only else {}
    return replace(target, held_out=True, **level)  # type: ignore[arg-type]


def _effects(stage: Stage, data: Dataset, pairs: PairedRuns) -> pd.DataFrame:
    """Return a row for each of a stage's own parameters: whether it moves a target, and which."""
    space, good = data.problem.space, data.succeeded
    moved = dict.fromkeys(data.problem.likelihood.error_names, "errors")
    moved |= dict.fromkeys(stage.inert, "later years")
    moved = pairs.what_moves([name for name in stage.priors if name not in moved]) | moved
    # Unknown errors stay as they are stated, or they would seem to move the statistics.
    statistics = data.problem.likelihood.compared(data.raw[good])
    correlations = partial_rank_correlations(space.values(data.z[good]), statistics, space.joints)
    rows = []
    for name, prior in stage.priors.items():
        row = {"parameter": name, "prior": prior.describe(), "stage": stage.name}
        row |= {"moves": moved[name], "target": ""}
        own = correlations[space.names.index(name)]
        if own.any() and row["moves"] == "targets":
            best = int(np.abs(own).argmax())
            row |= {"target": data.problem.names[best], "correlation": own[best]}
        elif row["moves"] == "targets" and not pairs.is_deterministic:
            row["moves"] = "unclear"
        rows.append(row)
    columns = ["parameter", "prior", "stage", "moves", "target", "correlation"]
    return pd.DataFrame(rows, columns=columns)


def partial_rank_correlations(
    values: Array, statistics: Array, joints: Sequence[Sequence[int]] = ()
) -> Array:
    """Return each parameter's partial rank correlation with each statistic; 0 if it may be noise.

    The tests are corrected for their number (Bonferroni). The members of a joint prior may
    determine each other, so none of them is held fixed for another.
    """
    count, size = values.shape
    ranks, ranked = (stats.rankdata(x, axis=0) - (count + 1) / 2 for x in (values, statistics))
    found = np.zeros((size, statistics.shape[1]))
    for column in range(size):
        apart = next((each for each in joints if column in each), [column])
        others = np.delete(ranks, apart, axis=1)
        if (freedom := count - 2 - others.shape[1]) < 1:
            continue
        pair = np.column_stack([ranks[:, column], ranked])
        left = pair - others @ np.linalg.lstsq(others, pair, rcond=None)[0]
        lengths = np.maximum(np.linalg.norm(left, axis=0), 1e-3)
        correlations = left[:, 0] @ left[:, 1:] / lengths[0] / lengths[1:]
        limit = stats.t.isf(FALSE_ALARMS / 2 / found.size, freedom)
        is_clear = np.abs(correlations) > limit / np.sqrt(limit**2 + freedom)
        found[column] = np.where(is_clear, correlations, 0)
    return found


def _idle_priors(parameters: pd.DataFrame) -> Iterator[Diagnostic]:
    if idle := parameters["parameter"][parameters["moves"] == "nothing"].tolist():
        yield warning(
            f"These priors move nothing: {', '.join(idle)}. In {PAIRS} pairs of simulations that "
            "differed in one of them alone, the targets never moved by a tenth of their error.",
            ", ".join(idle),
            "prior_moves_nothing",
            "Check that the simulator uses the parameter. Then add a target that it acts on, or "
            "fix its value. Keep the prior if it should carry its uncertainty into the scenarios.",
        )
    is_later = parameters["moves"].isin(["held-out targets", "later years"])
    if later := parameters["parameter"][is_later].tolist():
        yield note(
            f"These act only on held-out targets, or after the last fitted year: {listed(later)}.",
            code="prior_moves_held_out",
            advice="The fit cannot inform such a parameter, so a forecast rests on its prior.",
        )
