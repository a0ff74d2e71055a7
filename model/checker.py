"""Whether the processes of a model fit together: each one's needs against what the rest provide."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator

from ..errors import suggestion
from .process import Process
from .registry import BUNDLED, find_process, is_own
from .schema.model import Model
from .schema.needs import (
    CAPABILITIES,
    ERROR,
    MEASURED_WITH,
    OPEN,
    SOLE,
    WARNING,
    Need,
    after,
    before,
)

Finding = tuple[str, str]  # ERROR or WARNING, and the message.


def check_model(config: Model) -> list[Finding]:
    """Return what keeps a model from working as written, each with its fix."""
    found = list(_bad_declarations(config)) or [*_unmet_needs(config), *_rivals(config)]
    if all(gravity != ERROR for gravity, _ in found):  # A process's own checks rely on its needs.
        for name, process in config.classes.items():
            if name in config.running:  # The others are checked in the scenarios that start them.
                found += [(ERROR, f"{name}.{text}") for text in process.check(name, config)]
            found += [(WARNING, f"{name}.{text}") for text in process.doubts(name, config)]
    return list(dict.fromkeys(found))


def _bad_declarations(config: Model) -> Iterator[Finding]:
    for name, process in config.classes.items():
        kinds = (each for each in process.__mro__ if issubclass(each, Process))
        inherited = next(each for each in kinds if not is_own(each)).provides
        if isinstance(process.needs, str) or isinstance(process.provides, str):
            yield ERROR, f'{name}: write needs and provides as tuples, like ("pairs",).'
        elif set(process.provides) & CAPABILITIES.keys() - {*OPEN, *inherited}:
            yield ERROR, f"{name}: of the bundled capabilities it may provide {', '.join(OPEN)}."


def _needs_of(name: str, config: Model) -> Iterator[tuple[Need, list[str]]]:
    """Yield each need of a process that applies, with the other processes that could meet it."""
    process = config.classes[name]
    others = (config.running if name in config.running else config.classes).keys() - {name}
    for need in map(Need.of, process.needs):
        if need.when is None or need.when(config.sections[name], config):
            yield need, [other for other in config.providers(need.capability) if other in others]
            if need.capability in ("pairs", "acts"):  # A cohort's are whole once all have formed.
                yield after("new_partners"), config.providers("new_partners")
    for other in process.follows:
        yield Need(other), [other] if other in config.classes else []
    kinds = {other: each.__module__.rpartition(".")[2] for other, each in config.classes.items()}
    for kind in process.precedes:
        yield before(kind, ERROR), [other for other in kinds if kinds[other] == kind]


def _unmet_needs(config: Model) -> Iterator[Finding]:
    order = list(config.classes)
    lacking: dict[tuple[str, str], list[str]] = defaultdict(list)
    for position, name in enumerate(order):
        for need, others in _needs_of(name, config):
            if need.if_absent and not others:
                lacking[need.if_absent, need.capability].append(name)
            later = [other for other in others if order.index(other) > position]
            if need.place == "earlier":
                # It still runs if it could without them, or if one of them is in place.
                runs = need.if_absent == WARNING or (need.if_absent and later != others)
                gravity = WARNING if runs else need.if_misplaced
                yield from ((gravity, _misplaced(other, name, need)) for other in later)
            elif need.place == "later":
                earlier = (other for other in others if order.index(other) < position)
                yield from ((need.if_misplaced, _misplaced(name, other, need)) for other in earlier)
    for (gravity, capability), names in lacking.items():
        yield gravity, _lacking(capability, list(dict.fromkeys(names)))


def _misplaced(first: str, second: str, need: Need) -> str:
    provider, does = second if need.place == "later" else first, CAPABILITIES.get(need.capability)
    reason = f", since '{provider}' is there to {does}" if does else ""
    return f"processes: put '{first}' before '{second}'{reason}."


def missing_process(measure: str, config: Model) -> str | None:
    """Say which process a model needs for a measure that it lacks, if that is the cause."""
    for capability, measures in MEASURED_WITH.items():
        if re.fullmatch(measures, measure) and not config.providers(capability):
            kinds = " or ".join(map(repr, _bundled_with(capability)))
            return (
                f"the model does not measure '{measure}', since it has no process to "
                f"{CAPABILITIES[capability]}. Add {kinds} to `processes` in model.toml."
            )
    return None


def _bundled_with(capability: str) -> list[str]:
    return [kind for kind in BUNDLED if capability in (kind, *find_process(kind, {}).provides)]


def _lacking(capability: str, names: list[str]) -> str:
    kinds = _bundled_with(capability)
    users, does = ", ".join(map(repr, names)), CAPABILITIES.get(capability)
    fix = f"Add {' or '.join(map(repr, kinds)) or 'one that provides it'}, or remove {users}."
    hint = "" if kinds else f" {suggestion(capability, CAPABILITIES)}"
    what = f"a process to {does}" if does else f"'{capability}'"
    return f"processes: {users} cannot work as written without {what}. {fix}{hint}"


def _rivals(config: Model) -> Iterator[Finding]:
    holders = {CAPABILITIES[each]: (SOLE[each], config.providers(each)) for each in SOLE}
    for name, process in config.classes.items():
        if process.duty:
            holders[process.duty] = ERROR, [*holders.get(process.duty, (ERROR, []))[1], name]
    for does, (gravity, names) in holders.items():
        for one, other in itertools.pairwise(name for name in names if name in config.running):
            yield gravity, f"processes: only one process may {does}. Remove '{one}' or '{other}'."
