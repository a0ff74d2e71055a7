"""Share a study's parameters and targets among its stages."""

from collections.abc import Callable, Collection, Sequence

from ...diagnostic import Diagnostic, warning
from ...errors import suggestion
from ...messages import Problems, listed, quoted
from ...targets import Target
from ...targets.target import matches
from .schema import StageTable

ONLY_STAGE = "main"


def plan_stages(
    tables: Sequence[StageTable],
    parameters: Sequence[str],
    targets: Sequence[Target],
    *,
    removed: Collection[str],
    may_lack: Callable[[str], bool],
    place: str,
    problems: Problems,
) -> list[StageTable]:
    """Put names in place of each stage's patterns. The first stage also takes what no stage names.

    A pattern that matches nothing is a slip, unless it names a prior that was `removed`, or a
    target that the study `may_lack` because its user has brought other targets.
    """
    names = [target.name for target in targets]
    if not tables:
        return [StageTable(name=ONLY_STAGE, parameters=list(parameters), targets=names)]
    if len({table.name.lower() for table in tables}) < len(tables):
        problems.add(f"{place}: two stages have the same name.")
    chosen: dict[str, dict[str, int]] = {"parameters": {}, "targets": {}}
    for key, choices in (("parameters", [*parameters, *removed]), ("targets", names)):
        for position, table in enumerate(tables):
            for pattern in getattr(table, key):
                named = [name for name in choices if matches(name, pattern)]
                if not named and not (key == "targets" and may_lack(pattern)):
                    problems.add(
                        f"{place}.{table.name}.{key}: {quoted(pattern)} matches none of the "
                        f"study's {key}. {suggestion(pattern, choices)}"
                    )
                for name in named:
                    if (first := chosen[key].setdefault(name, position)) != position:
                        problems.add(
                            f"{place}: {name} is in both {tables[first].name} and {table.name}. "
                            "Keep it in one stage."
                        )
    plans = [table.model_copy(update={"parameters": [], "targets": []}) for table in tables]
    for key, choices in (("parameters", list(parameters)), ("targets", names)):
        for name in choices:
            getattr(plans[chosen[key].get(name, 0)], key).append(name)
    return plans


def without_idle_stages(
    plans: list[StageTable], targets: Sequence[Target], notes: list[Diagnostic]
) -> list[StageTable]:
    """Leave out, and say so, each stage with no parameter or nothing to fit, if others remain."""
    fitted = {target.name for target in targets if not target.held_out}
    working = [plan for plan in plans if plan.parameters and fitted.intersection(plan.targets)]
    if not working:
        return plans
    for plan in plans:
        if plan not in working:
            lacking = "target to fit" if plan.parameters else "prior"
            unused = listed([*plan.parameters, *plan.targets]) or "nothing"
            said = f"the stage {plan.name} has no {lacking}, and is left out. Not fitted: {unused}."
            notes.append(warning(said))
    return working
