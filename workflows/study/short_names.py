"""Lets a simulator that has only one sex, or only adults, leave that out of its names.

A row of males aged 15+ is the target ``prevalence.male.15+``. A model of adult men calls that
``prevalence``, and only a simulation can show which of the two names a simulator uses.
"""

import re
from collections.abc import Callable, Collection, Sequence
from contextlib import closing, suppress
from dataclasses import replace

from ...calibration.execution import Executor
from ...calibration.execution.pool import RunnerPool
from ...diagnostic import note
from ...errors import InputError
from ...messages import listed
from ...targets import Target
from ...targets.cells.strata import is_all_adults
from .study import Study

#: In a statistic's name, these show that a simulator has more than one sex, or has children.
SEXES = re.compile(r"(?i)(?<![a-z])((fe)?males?|(wo)?m[ae]n|[mf])(?![a-z])")
CHILDREN = re.compile(r"(?i)child|adult|(?<!\d)(\d|1[0-2])[-_]\d|(?<!\d)1[3-8](\+|_?plus)")


def under_its_names(read: Callable[[bool], Study]) -> Study:
    """Return ``read(True)``, which has short names, if its simulator has those alone.

    Otherwise return the study with whole names, or raise its refusal.
    """
    try:
        whole = read(False)
    except InputError:  # Its `hold_out` or its stages may use the short names.
        if short := _if_returned(read, None):
            return short
        raise
    may_differ = whole._simulator is not None and any(
        "." in each.measure or is_all_adults(each.age) or each.measure == "prep_prescribed"
        for each in whole.targets
    )
    return (may_differ and _if_returned(read, whole.targets)) or whole


def _if_returned(read: Callable[[bool], Study], whole: Sequence[Target] | None) -> Study | None:
    with suppress(InputError):
        study = read(True)
        names, short = ({each.name for each in x} for x in (whole or (), study.targets))
        renamed = [each for each in study.targets if each.name not in names]
        gone = [each for each in whole or () if each.name not in short]
        # One short name must not stand for men in one year and for women in another.
        if not renamed or len({x.series for x in gone}) > len({x.series for x in renamed}):
            return None
        with closing(RunnerPool(study.cluster.time_limit_seconds)) as pool:
            call = study.own_simulator(), study._space.centre(), study.seed % 2**31
            returned = Executor(study.seed, pool, settings=study.cluster).once(*call).statistics
        if returned and short <= returned.keys() and not _tells_apart(returned, renamed, gone):
            said = (
                f"the simulator returns {listed([each.name for each in renamed], 4)}, and nothing "
                "under the targets' whole names, so those are compared with the targets. Check "
                "that they are of the same people."
            )
            return replace(study, diagnostics=[*study.diagnostics, note(said)])
    return None


def _tells_apart(
    returned: Collection[str], renamed: Sequence[Target], gone: Sequence[Target]
) -> bool:
    """Say whether a simulator has statistics for the groups that the short names leave out."""
    measures, signs = {each.measure for each in renamed}, []
    if not gone or any(each.measure not in measures for each in gone):
        signs.append(SEXES)
    if not gone or any(is_all_adults(each.age) for each in gone):
        signs.append(CHILDREN)
    series = {name.partition("@")[0] for name in returned}
    others = [name.replace(x, " ") for name in series for x in measures if x in name]
    has_whole_name = any(each.series in series for each in gone)
    return has_whole_name or any(sign.search(rest) for sign in signs for rest in others)
