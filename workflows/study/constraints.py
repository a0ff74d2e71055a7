"""Reads a study's constraints, and holds them and its joint priors to one stage each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from ...calibration.priors import Prior, Space, parse_constraint
from ...calibration.priors.constraints import with_numbers
from ...errors import InputError
from ...messages import Problems, listed
from .layers import Entry

if TYPE_CHECKING:
    from ...model import ModelConfig


def read_constraints(
    entry: Entry | None,
    priors: Mapping[str, Prior],
    fixed: Mapping[str, float],
    model: ModelConfig | None,
) -> tuple[str, ...]:
    """Return the constraints, with numbers in place of any `fixed` or model values."""
    if entry is None:
        return ()
    where, problems, parsed = f"{entry.origin}: constraints", Problems(), []
    values = {path: each.value for path, each in model.parameters().items()} if model else fixed
    for text in entry.value:
        with problems.at():
            parsed.append(parse_constraint(with_numbers(text, values, priors), priors, where))
    problems.refuse()
    Space(priors, parsed).check_constraints(where)
    return tuple(each.text for each in parsed)


def refuse_split(
    stages: Sequence[Sequence[str]],
    priors: Mapping[str, Prior],
    constraints: Sequence[str],
    where: str,
) -> None:
    """Refuse stages, given by their parameters, that part a constraint or a joint prior."""
    groups = {
        f"the constraint {x!r}": parse_constraint(x, priors, where).names for x in constraints
    }
    groups |= {f"the {x.joint.describe()}": x.joint.names for x in priors.values() if x.joint}
    for said, names in groups.items():
        if not any(set(names) <= set(stage) for stage in stages):
            raise InputError(
                f"{where}: {said} needs {listed(list(names))} to be fitted in one stage. Name them "
                "all in the same [[stages]] table."
            )
