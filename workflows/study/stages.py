"""Share a study's parameters and targets among its stages."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from ...errors import suggestion
from ...targets import Target
from ...targets.options import matches
from ...targets.problems import Problems, quoted
from .schema import StageTable

ONLY_STAGE = "main"


@dataclass(frozen=True)
class StagePlan:
    """The names of the parameters and targets of one stage, and its limits."""

    name: str
    parameters: list[str]
    targets: list[str]
    years: float | None = None
    max_simulations: int | None = None


def plan_stages(
    tables: Sequence[StageTable],
    parameters: Sequence[str],
    targets: Sequence[Target],
    *,
    fixed: Collection[str],
    place: str,
    problems: Problems,
) -> list[StagePlan]:
    """Resolve each stage's patterns. The first stage also takes what no stage names.

    `fixed` holds parameters whose prior was removed: a stage may still name them.
    """
    names = [target.name for target in targets]
    if not tables:
        return [StagePlan(ONLY_STAGE, list(parameters), names)]
    if len({table.name.lower() for table in tables}) < len(tables):
        problems.add(f"{place}: two stages have the same name.")
    chosen: list[dict[str, set[str]]] = [{} for _ in tables]
    for key, choices in (("parameters", [*parameters, *fixed]), ("targets", names)):
        for table, taken in zip(tables, chosen, strict=True):
            taken[key] = set()
            for pattern in getattr(table, key):
                named = {name for name in choices if matches(name, pattern)}
                if not named:
                    problems.add(
                        f"{place}.{table.name}.{key}: {quoted(pattern)} matches none of the "
                        f"study's {key}. {suggestion(pattern, choices)}"
                    )
                taken[key] |= named
        chosen[0][key] |= set(choices).difference(*(taken[key] for taken in chosen))

    fitted = {target.name for target in targets if not target.held_out}
    plans: list[StagePlan] = []
    for table, taken in zip(tables, chosen, strict=True):
        own = [name for name in parameters if name in taken["parameters"]]
        for earlier in plans:
            for name in set(own) & set(earlier.parameters):
                problems.add(
                    f"{place}: {name} is in both {earlier.name} and {table.name}. "
                    "A parameter is fitted in one stage."
                )
            for name in taken["targets"] & set(earlier.targets):
                problems.add(
                    f"{place}: the target {name} is in both {earlier.name} and {table.name}, "
                    "and would count twice. Keep it in one stage."
                )
        if not own or not taken["targets"] & fitted:
            lacking = "targets to fit" if own else "parameters"
            problems.add(
                f"{place}.{table.name}: the stage has no {lacking}. Name some, or remove it."
            )
        kept = [name for name in names if name in taken["targets"]]
        plans.append(StagePlan(table.name, own, kept, table.years, table.max_simulations))
    return plans
