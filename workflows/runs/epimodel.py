"""Posterior draws as the table from which EpiModel's `create_scenario_list` makes scenarios.

The rules are those of EpiModel 2.6.2. It reads ``act.rate_2`` as the second place of the vector
``act.rate``, and replaces that whole vector with the places that the table gives.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping

import pandas as pd

from ...diagnostic import note, tell
from ...errors import InputError, suggestion
from ...messages import listed, quoted
from ..arguments import as_integer
from ..study import Study
from ..study.simulators import paths_set_by

SCENARIO_ID, AT = ".scenario.id", ".at"
NAME = re.compile(r"(?P<stem>[A-Za-z][A-Za-z0-9.]*)(?:_(?P<place>[1-9][0-9]*))?")
SPECIAL = ("random.params", "random.params.values")
RULE = "EpiModel's names have letters, digits and dots, and _2 means a vector's second place."

#: Our name for each place of one of EpiModel's parameters.
Vector = dict[int, str]


def scenario_table(
    draws: pd.DataFrame, study: Study, names: Mapping[str, str], at: int
) -> pd.DataFrame:
    """Return a row for each draw, with its id, its time step, and the parameters under `names`.

    A value under `[set]` has a column if it is a place of a fitted vector, or is in `names`.
    """
    at = as_integer(at, "--at", least=0)
    draws = draws[[name for name in draws if paths_set_by([str(name)], study._ties)]]
    if study._simulator:  # A user's model knows the values that a prior sets, and not the prior.
        draws = pd.DataFrame([study.model_values(each) for each in draws.to_dict("records")])  # type: ignore[arg-type]
    fixed = {name: value for name, value in study._constants.items() if name not in draws}
    table = draws.assign(**fixed)
    theirs = _their_names(list(table), names)
    wanted = {_parts(theirs[name])[0] for name in (*draws, *names)}
    vectors: dict[str, Vector] = defaultdict(dict)
    for name, new in theirs.items():
        stem, place = _parts(new)
        if stem in wanted and vectors[stem].setdefault(place, name) != name:
            raise InputError(
                f"--name: two columns would set place {place} of '{stem}', those of "
                f"{vectors[stem][place]} and {name}. Give each its own name."
            )
    for stem, vector in vectors.items():
        _check_vector(stem, vector)
    kept = [vector[place] for vector in vectors.values() for place in sorted(vector)]
    renamed = {name: theirs[name] for name in kept if name not in names and theirs[name] != name}
    tell(*map(note, _remarks(vectors, renamed, [name for name in fixed if name not in kept])))
    ids = [f"draw_{number:0{len(str(len(table)))}d}" for number in range(1, len(table) + 1)]
    keys = pd.DataFrame({SCENARIO_ID: ids, AT: at})
    return pd.concat([keys, table[kept].rename(columns=theirs)], axis="columns")


def _their_names(ours: list[str], given: Mapping[str, str]) -> dict[str, str]:
    """Return each value's name in EpiModel: the one given, or else the nearest that it allows."""
    for name, new in given.items():
        if name not in ours:
            raise InputError(
                f"--name {name}: the run has no such parameter. {suggestion(str(name), ours)}"
            )
        if not isinstance(new, str) or not new.strip():
            raise InputError(f"--name {name}: give the new name as text, not {quoted(new)}.")
        if not NAME.fullmatch(new.strip()):
            raise InputError(f"--name {name}={new}: {RULE} Write --name {name}={_allowed(new)}")
    return {name: given[name].strip() if name in given else _allowed(name) for name in ours}


def _allowed(name: str) -> str:
    name = re.sub(r"(?!_[1-9][0-9]*$)[^A-Za-z0-9.]", ".", name.strip())
    return name if NAME.fullmatch(name) else f"X{name}"  # As R's make.names would.


def _parts(name: str) -> tuple[str, int]:
    stem, _, place = name.partition("_")
    return stem, int(place or 1)


def _check_vector(stem: str, vector: Vector) -> None:
    ours = vector[max(vector)]
    if stem in SPECIAL:
        raise InputError(f"EpiModel keeps '{stem}' for itself. Give --name {ours}=NAME.")
    if len(vector) < max(vector):
        gap = next(place for place in range(1, max(vector)) if place not in vector)
        raise InputError(
            f"EpiModel would read {ours} as place {max(vector)} of the vector {stem}, and make "
            f"its other places NA: nothing gives {stem}_{gap}. Fix each other place under [set] "
            f"in the study, or export it as a single value with --name {ours}={stem}.{max(vector)} "
            "and build the vector in R."
        )


def _remarks(vectors: dict[str, Vector], renamed: dict[str, str], left: list[str]) -> Iterator[str]:
    if renamed:
        changes = listed([f"{old} is {new}" for old, new in renamed.items()])
        yield f"{RULE} So {changes}. For your model's own names, give --name PARAMETER=NAME."
    if several := [
        f"{stem} ({len(each)} places)" for stem, each in vectors.items() if len(each) > 1
    ]:
        yield f"EpiModel replaces a whole vector, so check that none is longer: {listed(several)}."
    if left:
        yield f"these fixed values have no column unless --name gives them one: {listed(left)}."
    if len(vectors) == 1 or max(map(len, vectors.values())) >= 10:
        yield "EpiModel 2.6.1 refuses a table of one parameter, or a place from 10 on. Use 2.6.2."
