"""Finds what differs between the studies of several runs."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...targets import Target
from ...targets.target import COUNT_FAMILIES
from ..runs import Run
from ..scenario.descriptions import ScenariosInfo
from ..study import Study
from ..study.identity import Identity, by_path, digest
from ..study.simulators import Tie
from ..wording import FAMILY_NAMES, plain

#: By its kind and name, each thing that a study says, as text. Texts are equal if the things are.
Facts = dict[tuple[str, str], str]
#: The kinds in their order, and what to show for a run that lacks one. None means that it cannot
#: differ there: a target that a run lacks is listed once, and not again for its value and error.
KINDS: dict[str, str | None] = {
    "target": "absent",
    "target's value": None,
    "target's error": None,
    "prior": "no prior",
    "parameter's meaning": None,
    "constraint": "absent",
    "fixed value": "not fixed",
    "simulator": "absent",
    "stage": "absent",
    "setting": "not set",
    "scenario": None,
}
#: The fields of a target that are not of its error, or that `_error` puts in words of its own.
TOLD_APART = {
    *("measure", "race", "age", "site", "year", "value", "lower", "upper", "held_out", "kind"),
    *("likelihood", "sd", "error_from", "counted", "factor", "source", "describes"),
}


@dataclass(frozen=True)
class Difference:
    """One thing that is not the same in all runs, with its text in each."""

    kind: str
    name: str
    texts: tuple[str, ...]


def study_differences(
    runs: Sequence[Run], scenarios: Sequence[ScenariosInfo | None]
) -> list[Difference]:
    """Return all that differs in the runs' targets, priors, simulators, settings and scenarios."""
    facts = [_facts(run, info) for run, info in zip(runs, scenarios, strict=True)]
    keys = dict.fromkeys(key for each in facts for key in each)
    found = []
    for kind, name in sorted(keys, key=lambda key: list(KINDS).index(key[0])):
        texts = [each.get((kind, name), KINDS[kind]) for each in facts]
        if len(set(texts) - {None}) > 1:
            found.append(Difference(kind, name, tuple(text or "" for text in texts)))
    identities = [run.study._identity() for run in runs]
    orders = [digest(list(each.fixed)) for each in identities]
    if len({frozenset(each.fixed) for each in identities}) == 1 < len(set(orders)):
        shown = [f"order {list(dict.fromkeys(orders)).index(each) + 1}" for each in orders]
        found.append(Difference("simulator", "the order of its values", tuple(shown)))
    return found


def _facts(run: Run, scenarios: ScenariosInfo | None) -> Facts:
    study, facts = run.study, Facts()
    identity = replace(study._identity(), installed=run.stored.code_digest)

    def add(kind: str, items: Any, as_text: Callable[[Any], str] = _text) -> None:
        facts.update({(kind, name): as_text(value) for name, value in items})

    targets = [(target.name, target) for target in study.targets]
    add("target", targets, lambda target: "held out" if target.held_out else "fitted")
    add("target's value", targets, _value)
    add("target's error", targets, _error)
    add("prior", study.priors.items(), lambda prior: _prior(prior.describe(), prior.to_dict()))
    add("parameter's meaning", identity.ties.items(), lambda ties: _meaning(ties, identity))
    add("constraint", ((" ".join(text.split()), "applies") for text in study.constraints))
    add("fixed value", identity.fixed.items())
    add("simulator", _simulator(study, identity))
    if len(study._plans) > 1 or study._plans[0].years:
        for plan in study._plans:
            add("stage", ((f"{plan.name}: {key}", x) for key, x in plan if x and key != "name"))
    settings = study.settings.model_dump(exclude_none=True)
    settings |= {"seed": study.seed, "quick": study.quick, "fit_through": study.fit_through}
    settings["cascadefit"] = run.stored.versions.get("cascadefit")
    settings["time_limit_seconds"] = study.cluster.time_limit_seconds
    add("setting", ((key, value) for key, value in settings.items() if value is not None))
    if scenarios:
        add("scenario", _scenarios(scenarios))
    return facts


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, list):
        return ", ".join(map(_text, value)) or "none"
    return plain(value if isinstance(value, str) else json.dumps(value))


def _value(target: Target) -> str:
    if target.lower is not None and target.upper is not None:
        return f"{target.lower:.10g} to {target.upper:.10g}"
    return f"{target.censoring}{target.value:.10g}"


def _error(target: Target) -> str:
    """Describe an error by what was stated of it. An sd that follows from the value is left out."""
    stated = {key: x for key, x in vars(target).items() if x and key not in TOLD_APART}
    is_sized = stated.keys() & {"source_sd", "relative_sd", "log_sd"}
    if not (is_sized or target.likelihood in (*COUNT_FAMILIES, "range")):
        stated = {"sd": target.sd} | {key: x for key, x in stated.items() if key != "n"}
    parts = [FAMILY_NAMES[target.likelihood]]
    for key, value in stated.items():
        size = "" if value is True else f" {value}" if isinstance(value, str) else f" {value:.6g}"
        parts.append(key.replace("_", " ") + size)
    parts += [f"biased by {'a factor' if target.factor else 'a shift'}"] * target.biased
    if target.correlation or target.biased:  # Only rows of one source share all of such an error.
        parts += [plain(text) for text in (target.describes, target.source) if text]
    return ", ".join(parts)


def _prior(words: str, saved: dict[str, Any]) -> str:
    """The words for a multivariate normal leave out its correlations."""
    moments = saved.get("multivariate_normal")
    return f"{words}, with covariance {json.dumps(moments['covariance'])}" if moments else words


def _meaning(ties: Sequence[Tie], identity: Identity) -> str:
    return "sets " + "; ".join(
        tie.path
        + (f" in {unit}" if (unit := identity.units.get(tie.path)) else "")
        + f" to {tie.factor:.10g} times its {'odds' if tie.odds else 'value'}" * (tie.factor != 1)
        for tie in ties
    )


def _simulator(study: Study, identity: Identity) -> Iterator[tuple[str, Any]]:
    """Yield the simulator's kind, and a digest that tells each version of a file from another."""
    yield "kind", "the built-in model" if study._model else "your own"
    for key, value in ({"code": identity.code} if study._model else identity.code).items():
        if key in ("code", "data"):
            yield from ((name, f"version {digest(text)[:8]}") for name, text in value.items())
        elif key == "fingerprint":
            yield "the function and the values that it uses", f"version {digest(value)[:8]}"
        elif value:
            yield key, " ".join(value) if key == "command" else value
    if identity.installed:
        yield "installed code", f"version {identity.installed[:8]}"


def _scenarios(info: ScenariosInfo) -> Iterator[tuple[str, Any]]:
    """Yield how the scenarios were run, which a file of their own may have set."""
    frame = info.model_dump(include={"start_year", "horizon", "read_at", "inputs"})
    yield from by_path({key: value for key, value in frame.items() if value})
    yield "counts are of", info.place.basis.replace("_", " ")
    if costs := info.place.costs:
        yield from by_path({"costs": costs.model_dump(exclude_defaults=True)})
    for name, each in info.scenarios.items():
        times = {"from": each.begins, "until": each.ends}
        when = [f"{word} year {time:g}" for word, time in times.items() if time]
        yield f"scenarios.{name}", "; ".join([*each.changes, *when]) or "no change"
