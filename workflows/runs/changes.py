"""Finds what differs between a saved run and the study that asks to continue it."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

from ...targets import Target
from ..study.identity import saved_code

#: These change neither a simulation nor how the posterior is drawn from the simulations.
FREE_TO_CHANGE = (
    "name",
    "title",
    "description",
    "citation",
    "labels",
    "notes",
    "note_codes",
    "cluster",
    "scenarios",
)
MAX_SHOWN = 60
_ABSENT = object()


def differences(saved: Mapping[str, Any], given: Mapping[str, Any]) -> list[str]:
    """Return a line for each difference that matters between two results of `Study.to_dict`."""
    before, now = _essence(saved), _essence(given)
    if (was := before.pop("fit_through", None)) != (year := now.pop("fit_through", None)):
        return [f"--fit-through: was {was or 'not given'}, is now {year or 'not given'}"]
    found = list(_compare(before, now, ""))
    for key in ("priors", "targets"):
        if not found and list(before[key]) != list(now[key]):
            found.append(f"{key}: their order has changed")
    return found


def _essence(study: Mapping[str, Any]) -> dict[str, Any]:
    kept = json.loads(json.dumps({k: v for k, v in study.items() if k not in FREE_TO_CHANGE}))
    targets = [Target(**target) for target in kept["targets"]]
    kept["targets"] = {target.name: _target_essence(target) for target in targets}
    kept["stages"] = {stage["name"]: stage for stage in kept["stages"]}
    for limits in (kept["calibration"], *kept["stages"].values()):
        del limits["max_simulations"]
    for key in ("stop_within", "ceiling"):
        kept["calibration"].pop(key, None)
    kept["simulator"] = kept["simulator"] and saved_code(kept["simulator"])
    if kept["model"]:
        kept["model"] = kept["model"]["raw"] | {"code": kept["model"]["code"]}
    return kept


def _target_essence(target: Target) -> dict[str, Any]:
    """Return what bears on the fit. A source's name does so only where errors are shared."""
    idle = ["error_from", "n", "counted"]
    idle += [] if target.correlation or target.biased else ["source", "describes"]
    return {key: value for key, value in asdict(target).items() if key not in idle}


def _compare(before: Any, now: Any, path: str) -> Iterator[str]:
    if isinstance(before, dict) and isinstance(now, dict):
        for key in before | now:
            inner = f"{path}.{key}" if path else key
            yield from _compare(before.get(key, _ABSENT), now.get(key, _ABSENT), inner)
    elif before is _ABSENT:
        yield f"{path}: added"
    elif now is _ABSENT:
        yield f"{path}: removed"
    elif before != now:
        old, new = json.dumps(before), json.dumps(now)
        if path.startswith(("simulator.code", "simulator.data", "model.code")):
            yield f"{path}: the file has changed"
        elif path == "simulator.fingerprint":
            yield "simulator: the function, or a value that it uses, has changed"
        elif max(len(old), len(new)) > MAX_SHOWN:
            yield f"{path}: changed"
        else:
            yield f"{path}: was {old}, is now {new}"
