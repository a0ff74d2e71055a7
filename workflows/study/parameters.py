"""A study's priors: what each one sets, and whether it stays inside the valid range."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from ...calibration.priors import Prior, is_joint, parse_joint, parse_prior
from ...diagnostic import Diagnostic, note
from ...errors import InputError
from ...messages import Problems, quoted
from .layers import Entry, flatten
from .simulators import Tie, tied_values

if TYPE_CHECKING:
    from ...model import ModelConfig

MAX_PRIORS = 200
RESERVED_NAMES = ("weight", "distance", "seed", "label", "error", "set", "replicate")
EXTREME_QUANTILES = (0.001, 0.999)
_OWN_KEYS = ("label", "sets", "relative")


@dataclass
class FreeParameters:
    """The priors by name, with their labels and the values that each sets."""

    priors: dict[str, Prior] = field(default_factory=dict)
    ties: dict[str, tuple[Tie, ...]] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)


def read_priors(
    table: Mapping[str, Entry],
    model: ModelConfig | None,
    fixed: Collection[str],
    problems: Problems,
    notes: list[Diagnostic],
) -> FreeParameters:
    """Read `[priors]`. The paths and names in `fixed` lose their prior."""
    free = FreeParameters()
    setters: dict[str, str] = {}
    table, joint = _with_joints_expanded(table, fixed, problems)
    for count, (name, entry) in enumerate(table.items(), 1):
        place = f"{entry.origin}: priors.{name}"
        if count > MAX_PRIORS:
            problems.add(f"{entry.origin}: there are more priors than the limit of {MAX_PRIORS}.")
            break
        if entry.value is False:
            continue
        with problems.at():
            prior, ties, label = _read_prior(name, entry.value, place, joint.get(name))
            if entry.value.get("relative", False) is not False:
                prior = _relative(prior, entry.value["relative"], ties, model, place)
            if name in fixed or any(tie.path in fixed for tie in ties):
                ties = () if name in fixed else tuple(t for t in ties if t.path not in fixed)
                notes.append(note(f"--set fixes a value that the prior {name} would have drawn."))
                if not ties:
                    continue
            for tie in ties:
                if setters.setdefault(tie.path, name) != name:
                    raise InputError(
                        f"{place}: {tie.path} is already set by the prior {setters[tie.path]}."
                    )
                _check_range(prior, tie, model, place)
            if model:
                ties = tuple(replace(tie, integer=model.parameter(tie.path).whole) for tie in ties)
                parameter = model.parameter(ties[0].path)
                label = f"{label} ({parameter.unit})" if parameter.unit else label
                low, high = _reach(prior, ties[0])
                if not low <= parameter.value <= high:
                    said = (
                        f"{place}: the model's own value, {parameter.value:g} {parameter.unit}"
                        f"{' ' * bool(parameter.unit)}for {parameter.path}, lies outside the "
                        f"prior ({low:g} to {high:g}). A prior is in the unit of that value."
                    )
                    notes.append(note(said))
            free.priors[name], free.labels[name] = prior, label
            if ties != (Tie(name),):
                free.ties[name] = ties
    if model:
        _check_extremes(free, table, model, problems)
    return free


def _with_joints_expanded(
    table: Mapping[str, Entry], fixed: Collection[str], problems: Problems
) -> tuple[dict[str, Entry], dict[str, Prior]]:
    """Give each parameter of a joint prior an entry with its label, and return their priors too.

    A joint prior replaces the single priors that its parameters inherit from another study.
    """
    entries = {name: each for name, each in table.items() if not is_joint(each.value)}
    marginals: dict[str, Prior] = {}
    for key, entry in table.items():
        place = f"{entry.origin}: priors.{key}"
        with problems.at():
            if not is_joint(entry.value):
                continue
            found = parse_joint({k: v for k, v in entry.value.items() if k != "label"}, place)
            labels = entry.value.get("label", list(found))
            if not isinstance(labels, list) or len(labels) != len(found):
                raise InputError(f"{place}: label takes a list, with a text for each name.")
            for name in found:
                own = table.get(name) if name != key else None
                is_later = own and list(table).index(name) > list(table).index(key)
                if name in marginals or (own and (is_later or own.origin == entry.origin)):
                    raise InputError(f"{place}: {name} has another prior too. Keep one.")
                if name in fixed:
                    raise InputError(
                        f"{place}: --set cannot fix {name}, which is part of this joint prior. "
                        "Take it out of the prior instead."
                    )
            pairs = zip(found, labels, strict=True)
            entries |= {name: Entry({"label": label}, entry.origin) for name, label in pairs}
            marginals |= found
    return entries, marginals


def _read_prior(
    name: str, value: Any, place: str, marginal: Prior | None
) -> tuple[Prior, tuple[Tie, ...], str]:
    if name == "constraints" and isinstance(value, list | str):
        raise InputError(f"{place}: move `constraints` to the top, above the first [table].")
    if not isinstance(value, dict):
        raise InputError(
            f"{place}: {quoted(value)} is not a prior. Write one such as {{ uniform = [0, 1] }}, "
            "or fix the value under [set]."
        )
    if name in RESERVED_NAMES:
        raise InputError(
            f"{place}: '{name}' names a column of the results. Choose another name. With "
            f'sets = ["{name}"], the simulator still gets the value as {name}.'
        )
    if not re.match(r"\w", name) or not name.isprintable():
        raise InputError(f"{place}: a name must start with a letter or a digit, and be printable.")
    label = value.get("label", name)
    if not isinstance(label, str):
        raise InputError(f"{place}: label must be text in quotes, not {quoted(label)}.")
    for key in value.keys() & {"set", "Sets", "labels", "lable", "Label"}:
        right = "sets" if key.lower().startswith("s") else "label"
        raise InputError(f"{place}: unknown key '{key}'. Did you mean '{right}'?")
    prior = marginal or parse_prior({k: v for k, v in value.items() if k not in _OWN_KEYS}, place)
    ties = _read_ties(value["sets"], f"{place}.sets") if "sets" in value else (Tie(name),)
    return prior, ties, " ".join(label.split()) or name


def _relative(
    prior: Prior, written: Any, ties: tuple[Tie, ...], model: ModelConfig | None, place: str
) -> Prior:
    """Turn a prior on multiples of the model's value into one on the value."""
    if written is not True or model is None or prior.distribution in ("beta", "integer"):
        raise InputError(
            f"{place}: relative = true makes a prior one on multiples of a value in model.toml. "
            "It takes no other value, and no beta or integer prior."
        )
    try:
        size = model.parameter(ties[0].path).value / ties[0].factor
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    if size <= 0 or ties[0].odds:
        raise InputError(f"{place}: a relative prior needs a value above 0, and no odds ratio.")
    first, second = prior.arguments
    arguments = {
        "log_normal": (first + math.log(size), second),
        "gamma": (first, second * size),
    }.get(prior.distribution, (first * size, second * size))
    bounds = prior.bounds and (prior.bounds[0] * size, prior.bounds[1] * size)
    return replace(prior, arguments=arguments, bounds=bounds)


def _read_ties(sets: Any, place: str) -> tuple[Tie, ...]:
    if isinstance(sets, list) and all(isinstance(path, str) for path in sets):
        sets = dict.fromkeys(sets, 1)
    if not isinstance(sets, dict) or not sets:
        raise InputError(
            f'{place}: give a list of paths, or a table such as {{ "a.b" = 1, "a.c" = 0.5 }}.'
        )
    ties = []
    for path, link in flatten(sets, place, lambda table: set(table) == {"odds"}).items():
        odds = isinstance(link, dict) and "odds" in link
        factor = link["odds"] if odds else link
        if type(factor) not in (int, float) or not math.isfinite(factor) or factor == 0:
            raise InputError(
                f"{place}: {path} needs a factor other than 0, or {{ odds = 1.25 }}, "
                f"not {quoted(link)}."
            )
        if odds and factor < 0:
            raise InputError(f"{place}: {path}: an odds ratio must be positive.")
        ties.append(Tie(path, float(factor), odds))
    return tuple(ties)


def _reach(prior: Prior, tie: Tie) -> list[float]:
    return sorted(tie(end) for end in prior.support)


def _check_range(prior: Prior, tie: Tie, model: ModelConfig | None, place: str) -> None:
    if tie.odds and not (prior.support[0] >= 0 and prior.support[1] <= 1):
        raise InputError(
            f"{place}: {tie.path} is tied by an odds ratio, so the prior must stay between "
            "0 and 1. Narrow it, or add bounds = [0, 1]."
        )
    if model is None:
        return
    try:
        parameter = model.parameter(tie.path)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    low, high = _reach(prior, tie)
    if low < parameter.lower or high > parameter.upper:
        valid = (parameter.lower, parameter.upper)
        bounds = sorted(end if tie.odds else end / tie.factor for end in valid)
        raise InputError(
            f"{place}: the prior takes {tie.path} from {low:g} to {high:g}, outside its valid "
            f"range of {valid[0]:g} to {valid[1]:g}. Narrow it, or add "
            f"bounds = [{bounds[0]:g}, {bounds[1]:g}]."
        )


def _check_extremes(
    free: FreeParameters, table: Mapping[str, Entry], model: ModelConfig, problems: Problems
) -> None:
    """Refuse a prior that breaks a rule among several values, such as shares that sum to 1."""
    single = {name: prior for name, prior in free.priors.items() if not prior.joint}
    for quantile in EXTREME_QUANTILES:
        draws = {name: float(prior.ppf(quantile)) for name, prior in single.items()}
        try:
            model.with_values(tied_values(draws, free.ties))
        except InputError:
            for name, draw in draws.items():
                place = f"{table[name].origin}: priors.{name}"
                with problems.at(f"{place}: a draw of {draw:.4g} would be refused"):
                    model.with_values(tied_values({name: draw}, free.ties))
