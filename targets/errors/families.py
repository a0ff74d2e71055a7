"""Each row's likelihood: the one that is named for it, or the one that its numbers imply."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, get_args

from ...errors import InputError, suggestion
from ...messages import quoted
from ...notation import is_number
from ...text import words
from ..cells.units import scaled
from ..interpretation.values import BETWEEN, Observed, Observer
from ..layouts.record import Record
from ..target import COUNT_FAMILIES, Family, Target
from .defaults import with_numbers
from .intervals import Interval, with_interval
from .stated import denominator, stated_interval, stated_parameters, stated_sd

FAMILIES: dict[str, Family] = {name.replace("_", ""): name for name in get_args(Family)}
FAMILIES |= {"gaussian": "normal", "t": "student_t", "student": "student_t"}
FAMILIES |= {"studentst": "student_t", "negbin": "negative_binomial", "nbinom": "negative_binomial"}
DEGREES_OF_FREEDOM = 4.0
#: From this size on, a count's distribution is so smooth that it also serves for a fraction.
LEAST_ESTIMATE = 100
#: The parameters that only one family takes.
TAKEN_BY = {
    "dispersion": "negative_binomial",
    "degrees_of_freedom": "student_t",
    "log_sd": "log_normal",
}


def family_of(text: str) -> Family:
    """Return the family that a user means by a name such as "Negative binomial"."""
    if (family := FAMILIES.get(words(text).replace(" ", ""))) is None:
        hint = suggestion(text.lower(), get_args(Family))
        raise InputError(f"unknown likelihood {quoted(str(text))}. {hint}")
    return family


def named_family(record: Record, ruled: Mapping[str, Any]) -> str:
    """Return the likelihood that a row or its study names, outright or by a parameter of it."""
    if words(text := record.text("likelihood")) not in ("", "na", "n a"):
        return family_of(text)
    own = [family for key, family in TAKEN_BY.items() if is_number(record.text(key))]
    implied = [family for key, family in TAKEN_BY.items() if key in ruled]
    return next(filter(None, (*own, ruled.get("likelihood"), *implied)), "")


def with_row_error(
    target: Target,
    observer: Observer,
    row: Observed,
    family: str,
    ruled: Mapping[str, Any],
    sd: float | None,
) -> Target:
    """Give a target its row's value and likelihood. A row with no error is left for the defaults.

    Parameters
    ----------
    family, ruled
        The likelihood that is named, if any, and the keys from the study's `[[errors]]`.
    sd
        The error that the study gives to every row of the file, in place of the row's.
    """
    target = replace(target, value=row.value, kind=row.kind, counted=row.counted)
    own = stated_parameters(observer, row)
    target = replace(target, correlation=own.pop("correlation", 0.0))
    sd = sd or stated_sd(observer, row)
    if sd is not None and (sd <= 0 or (row.kind == "share" and sd > 0.5)):
        bound = "above 0 and at most 0.5 for a share" if row.kind == "share" else "above 0"
        raise InputError(f"the sd comes to {sd:g}, and must be {bound}. Check it and its unit.")
    interval = stated_interval(observer, row) if not sd or family == "range" else None
    if interval and family != "range":
        interval.check(row.value)
    if family or own:
        target = _named(
            replace(target, sd=sd or 0), observer, row, family, dict(ruled), own, interval
        )
    elif sd:
        target = replace(target, sd=sd)
    elif interval:
        target = replace(target, error_from="interval")
        target = with_interval(target, interval, observer.notes, row.record.row)
    else:
        target = _as_count(target, denominator(observer, row))
        target = replace(target, error_from="n" if target.n else "default")
    if target.likelihood in COUNT_FAMILIES and (row.counted or row.column.role == "cases"):
        _check_count(observer, row, bool(not family or target.relative_sd or target.source_sd))
    target = _with_censoring(target, row)
    return replace(target, sd=target.sd_at(target.value))


def _as_count(target: Target, n: float | None) -> Target:
    """Give a count, or a share or a rate with its denominator, the likelihood of a count."""
    if n and (target.kind == "real" or target.counted):
        raise InputError(
            "n gives the error of a share or a rate only. Give the row an sd, or if it is one of "
            "those, say which in a column `kind`."
        )
    if n and target.kind == "share":
        return replace(target, likelihood="binomial", n=n)
    return replace(target, likelihood="poisson", n=n) if n or target.counted else target


def _named(
    target: Target,
    observer: Observer,
    row: Observed,
    family: str,
    ruled: dict[str, Any],
    own: dict[str, float],
    interval: Interval | None,
) -> Target:
    """Return a target with a likelihood that is spelt out. It gets no default error."""
    is_stated = bool(target.sd or interval)
    if family in COUNT_FAMILIES or (not is_stated and family != "range"):
        target = _as_count(target, denominator(observer, row))
    implied = target.likelihood
    if not family:
        is_positive = "relative_sd" in own and target.value > 0
        family = "log_normal" if implied == "normal" and is_positive else implied
    for key in own.keys() & TAKEN_BY:
        if TAKEN_BY[key] != family:
            raise InputError(
                f"{key} is of the likelihood {TAKEN_BY[key]}, not {family}. Empty the cell."
            )
    is_continuous = family not in (*COUNT_FAMILIES, "range")
    if own.keys() & {"source_sd", "relative_sd", "log_sd"} or (is_stated and is_continuous):
        ruled = {key: each for key, each in ruled.items() if key not in ("sd", "relative_sd")}
    given = {"source_sd": ruled.get("sd"), "degrees_of_freedom": DEGREES_OF_FREEDOM} | ruled | own
    keys = ["source_sd", "relative_sd", *(key for key in TAKEN_BY if TAKEN_BY[key] == family)]
    sampling = target.sd_at(target.value) if target.n else 0
    target = replace(target, likelihood=FAMILIES[family.replace("_", "")], error_from="likelihood")
    target = with_numbers(target, {key: given.get(key) for key in keys})
    if family == "range":
        return _as_range(target, row, interval)
    if is_continuous:
        return _as_continuous(replace(target, n=None, sd=target.sd or sampling), interval)
    if implied != ("binomial" if family == "binomial" else "poisson"):
        fix = "Give `cases` and `n`, or a share and its `n`"
        if family != "binomial":
            fix = (
                "Give a count, or a rate with its person-years under `n`. A share of n is binomial"
            )
        raise InputError(f"the row lacks what a {family} likelihood needs. {fix}.")
    if family == "negative_binomial" and not target.dispersion:
        raise InputError(
            "a negative_binomial needs its `dispersion`. Give it in a column, or under [[errors]] "
            "in the study, where it may be a prior (and then add --study to `targets`)."
        )
    return target


def _as_range(target: Target, row: Observed, interval: Interval | None) -> Target:
    if interval is None or row.sign:
        raise InputError("a range needs both its ends, under `lower` and `upper`, and no < or >.")
    if interval.lower >= interval.upper:
        raise InputError(
            f"the range from {interval.lower:g} to {interval.upper:g} has no width. Give a `lower` "
            "that is less than its `upper`."
        )
    if row.column.role == "upper":
        target = replace(target, value=scaled(interval.lower + interval.upper, 0.5))
    interval.check(target.value)
    return replace(target, lower=interval.lower, upper=interval.upper)


def _as_continuous(target: Target, interval: Interval | None) -> Target:
    """Give a normal, a log-normal or a Student's t the width that its row states."""
    has_source = target.source_sd or target.relative_sd or target.log_sd
    if not (has_source or target.sd or interval):
        raise InputError(
            f"a {target.likelihood} likelihood needs an error. Give the row an sd or an interval, "
            "or give `sd` or `relative_sd` under [[errors]] in the study."
        )
    if target.likelihood != "log_normal":
        if interval and not has_source:
            freedom = target.degrees_of_freedom
            return replace(target, sd=interval.t_scale(freedom) if freedom else interval.sd())
        if not target.sd_at(target.value):
            raise InputError("a relative error of a value of 0 is 0. Give the row an sd.")
        return target
    if (least := interval.lower if interval else target.value) <= 0:
        raise InputError(
            f"a log_normal is above 0, and cannot be {least:g}. Use poisson for a count, or "
            "normal with an sd, or write a value below a limit of detection as <LIMIT."
        )
    if target.fitted_error == "sd":
        raise InputError("a log_normal's error is relative. Put the prior on `relative_sd`.")
    if target.relative_sd or target.log_sd:
        return replace(target, source_sd=None)
    if interval and not has_source:
        return replace(target, log_sd=interval.sd(math.log))
    return replace(
        target, source_sd=None, relative_sd=(target.source_sd or target.sd) / target.value
    )


def _check_count(observer: Observer, row: Observed, may_be_estimate: bool) -> None:
    if row.reading.value < 0:
        raise InputError(f"a count cannot be {row.cell}. If that stands for none, empty the cell.")
    if row.reading.value % 1 == 0 or row.sign:
        return
    if not may_be_estimate or row.reading.value < LEAST_ESTIMATE:
        raise InputError(
            f"a count is a whole number, and this is {row.cell}. Give the number that was counted, "
            "or for an estimate give an sd, with no likelihood of counts."
        )
    observer.notes.add(
        "the count is not a whole number, so it is taken for an estimate, with the error of a "
        "count of its size. If you know its error, give an sd.",
        row.record.row,
    )


def _with_censoring(target: Target, row: Observed) -> Target:
    """Set the end of a value such as ``<5``. That of a count is the last whole number inside."""
    if not row.sign:
        return target
    end, size = target.value, 1.0
    if BETWEEN.fullmatch(row.cell) and target.likelihood not in COUNT_FAMILIES:
        raise InputError(
            f"{quoted(row.cell)} is read only as a count. If it is one, give the row the "
            "likelihood poisson. Otherwise write a number alone, or give the likelihood range, "
            "with its ends under `lower` and `upper`."
        )
    if row.counted or target.likelihood in COUNT_FAMILIES:
        size = (target.n or 1) / (100 if target.n and row.kind == "rate" else 1)
        limit = round(target.value * size, 9)
        inside = {
            "<": math.ceil(limit) - 1,
            "<=": math.floor(limit),
            ">": math.floor(limit) + 1,
            ">=": math.ceil(limit),
        }[row.sign]
        end = inside / size
    least = 0 if row.counted or row.kind != "real" else -math.inf
    most = 1 if row.kind == "share" else math.inf
    if (row.sign, target.value) in (("<", least), (">", most)) or not least <= end <= most:
        raise InputError(
            f"no value of this kind is {row.sign}{row.cell}. Check the sign and the limit."
        )
    if row.lowest:
        start = math.ceil(round(row.lowest * target.value * size, 9)) / size
        if start >= end:
            raise InputError(f"{quoted(row.cell)} holds fewer than two counts. Check its ends.")
        if end >= most:
            return replace(target, value=start, lower=start)
        return replace(target, value=(start + end) / 2, lower=start, upper=end)
    return replace(target, upper=end) if "<" in row.sign else replace(target, lower=end)
