"""Writes a run as ArviZ's InferenceData, in a NetCDF file. None of the run's code is run."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ...calibration.diagnostics.replicates import Replicator
from ...calibration.priors import Space
from ...calibration.problem import Dataset, Problem
from ...calibration.result import METHODS
from ...calibration.samplers.particles import Particles
from ...calibration.simulations.table import SimulationTable
from ...diagnostic import note, tell, warning
from ...errors import InputError
from ...messages import listed
from . import folder
from .reading import Run
from .stored import stored_tables

#: The variable that holds all fitted targets along the dimension `target`, as `loo` wants them.
TOGETHER = "targets"
#: A stage needs this many successful simulations for an emulator.
LEAST_SIMULATIONS = 20
LEFT_OUT = "the file has no posterior predictive draws and no log-likelihood"


def write_inference_data(
    run: Run, draws: pd.DataFrame, out: Path, seed: int, *, are_draws: bool
) -> None:
    """Write parameter sets with the prior and the targets, and what `are_draws` predict."""
    try:
        import h5netcdf  # noqa: F401
        import h5py  # noqa: F401
        import xarray
    except ImportError:
        raise InputError(
            "NetCDF needs xarray and h5netcdf. Run: pip install 'cascadefit[netcdf]'"
        ) from None

    study, rng = run.study, np.random.default_rng(seed)
    fitted = [target.name for target in study.targets if not target.held_out]
    observed = pd.DataFrame([{target.name: target.value for target in study.targets}])
    together = TOGETHER + "_" * (TOGETHER in observed)

    def group(table: pd.DataFrame, *, apart: bool = True, joined: bool = False) -> Any:
        dims, coords = ("chain", "draw"), {"chain": [0], "draw": list(range(len(table)))}
        variables: dict[str, Any] = {}
        if joined:  # It comes first, since ArviZ draws only so many variables.
            variables[together] = ((*dims, "target"), [table[fitted].to_numpy(float)])
        for name in table.columns if apart else ():
            variables[_variable(name, joined)] = (dims, [table[name].to_numpy()])
        return xarray.Dataset(variables, coords=coords | ({"target": fitted} if joined else {}))

    space = study._space
    prior = pd.DataFrame(space.values(space.draw(len(draws), rng)), columns=space.names)
    groups = {
        "posterior": group(draws).assign_attrs(
            inference_library="cascadefit",
            inference_library_version=str(run.stored.versions.get("cascadefit")),
            study=str(study.name),
            posterior=str(run.stored.posterior),
            particle_ess=str(run.stored.ess),
        ),
        "prior": group(prior.astype({space.names[i]: int for i in space.integers})),
        "observed_data": group(observed, joined=True).isel(chain=0, draw=0, drop=True),
    }
    try:
        if not are_draws:
            raise InputError("The best sets are not draws from the posterior.")
        with threadpool_limits(limits=1):
            predicted, log_likelihood = _of_draws(run, draws, rng)
    except InputError as error:
        tell(note(f"{LEFT_OUT}. {error}"))
    else:
        groups["posterior_predictive"] = group(predicted, joined=True)
        groups["log_likelihood"] = group(log_likelihood, apart=False, joined=True)
    with folder.replacing(out) as partial:
        for position, (name, dataset) in enumerate(groups.items()):
            dataset.to_netcdf(partial, mode="a" if position else "w", group=name, engine="h5netcdf")


def _variable(name: str, has_targets: bool) -> str:
    is_dimension = name in ("chain", "draw") or (has_targets and name == "target")
    return f"{name}_" if is_dimension else name.replace("/", "_")


def _of_draws(
    run: Run, draws: pd.DataFrame, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return each draw's replicate of all targets, and its log likelihood of the fitted ones."""
    study, tables, whole = run.study, stored_tables(run), run.posterior
    by_name, weights = {each.name: each for each in study.targets}, whole["weight"].to_numpy()
    predicted, terms, names, earlier, skewed = [], [], list[str](), None, False
    for plan in study._plans:
        names += plan.parameters
        space = Space({name: study.priors[name] for name in names}, study._space.constraints)
        targets = [by_name[name] for name in plan.targets]
        fitted = [each for each in targets if not each.held_out]
        problem = Problem(space, fitted, float(study.settings.match == "run"), earlier)
        data = Dataset(problem, tables.get(plan.name, SimulationTable()))
        if data.succeeded.sum() < LEAST_SIMULATIONS:
            raise InputError(f"Stage '{plan.name}' has too few simulations. Finish the run first.")
        z, every = (space.to_z(each[names].to_numpy(float), rng) for each in (draws, whole))
        earlier = Particles(every, weights / weights.sum(), np.zeros(len(every)), len(every))
        try:
            replicator = Replicator(data, earlier, rng)
            reports = replicator.replicates(z, targets)
        except np.linalg.LinAlgError:
            raise InputError(f"No emulator fits the simulations of stage '{plan.name}'.") from None
        predicted.append(pd.DataFrame(reports, columns=plan.targets))
        terms.append(pd.DataFrame(replicator.log_likelihood(z), columns=problem.names))
        skewed |= not replicator.is_normal
    replicates = pd.concat(predicted, axis="columns")
    if unknown := list(replicates.columns[replicates.isna().all()]):
        tell(note(f"too few simulations have these, so their draws are NaN: {listed(unknown)}."))
    _doubt_loo(run, skewed)
    return replicates, pd.concat(terms, axis="columns")


def _doubt_loo(run: Run, skewed: bool) -> None:
    """Say if the draws are not from the posterior that the log likelihood gives."""
    reasons = {
        "the posterior is not trustworthy": run.stored.trustworthy is False,
        "the run has not ended": run.stored.status != "complete",
        f"the posterior is {METHODS['abc']}": run.stored.method == "abc",
        "the log-likelihood takes the simulator's noise as normal, which it is not": skewed,
    }
    if found := [reason for reason, holds in reasons.items() if holds]:
        tell(warning(f"ArviZ's loo will be only a rough guide, because {found[0]}."))
