"""The findings of `influence` in a few sentences, for the terminal and the report."""

import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd

from ..calibration.influence.limits import LEVEL
from .console import format_table
from .runs import folder
from .wording import counted, listed

MOST_CONFLICTS, MOST_NAMES, SHOWN_TARGETS = 3, 4, 8
#: From this shift of a posterior mean, in sd, a conflict is said to move a parameter.
MOVES = 0.5
Namer = Callable[[str], str]
#: The columns of each table that the findings are made from.
TEXTS = (
    ("target", "explained_by", "kind", "moves", "note"),
    ("parameter", "rests_on", "informed_by"),
)
NUMBERS = (
    ("conflict_p", "adjusted_p", "residual", "shift"),
    ("prior_sensitivity", "likelihood_sensitivity", "contraction", "sd_ratio"),
)


def stored_influence(path: Path) -> Iterator[pd.DataFrame]:
    """Yield a run folder's table of targets, and that of parameters. An absent one is empty."""
    for name, numbers, texts in zip(folder.INFLUENCE, NUMBERS, TEXTS, strict=True):
        yield folder.read_table(path / name, numbers, texts).fillna(dict.fromkeys(texts, ""))


def p_value(p: float) -> str:
    """Return a p-value to two digits. The far tails of a distribution are not known that well."""
    return "< 0.0001" if p < 1e-4 else f"{p:.2g}"


def findings(targets: pd.DataFrame, parameters: pd.DataFrame, named: Namer = str) -> list[str]:
    """Return paragraphs on the conflicts, on the parameters, and on any reason for doubt."""
    of_parameters = [*_parameters(parameters, named), *_main_source(targets, parameters, named)]
    parts = _conflicts(targets, named), of_parameters, _doubts(targets, named)
    return [text for part in parts if (text := " ".join(part))]


def _subject(row: pd.Series, named: Namer) -> str:
    return "the series " * (row["kind"] == "series") + named(row["target"])


def _p(row: pd.Series, column: str) -> str:
    text = p_value(row[column])
    return f"p {text}" if text.startswith("<") else f"p = {text}"


def _conflicts(targets: pd.DataFrame, named: Namer) -> Iterator[str]:
    conflicts = targets[targets["adjusted_p"] < LEVEL]
    if conflicts.empty:
        first = targets.iloc[0]
        if len(targets) == 1:
            yield f"The only target does not conflict with the priors ({_p(first, 'conflict_p')})."
        else:
            yield (
                "No target was found to conflict with the priors and the other targets. The "
                f"nearest is {_subject(first, named)} ({_p(first, 'conflict_p')}, and "
                f"{_p(first, 'adjusted_p')} when adjusted for {len(targets):,} tests)."
            )
        return
    separate = conflicts[conflicts["explained_by"] == ""]
    for _, row in separate.head(MOST_CONFLICTS).iterrows():
        side = "above" if row["residual"] > 0 else "below"
        how = f": it lies {abs(row['residual']):.1f} sd {side} what they predict"
        yield (
            f"There is a conflict between {_subject(row, named)} and the priors and other targets "
            f"(adjusted {_p(row, 'adjusted_p')}){how * (row['kind'] == 'row')}."
        )
        if abs(row["shift"]) >= MOVES:
            verb = "raises" if row["shift"] > 0 else "lowers"
            yield f"It {verb} {named(row['moves'])} by about {abs(row['shift']):.1f} posterior sd."
        ended = conflicts[conflicts["explained_by"] == row["target"]]
        if names := [_subject(each, named) for _, each in ended.iterrows()]:
            yield (
                "Leaving it out also ends the conflict of the following, where the fault may lie "
                f"instead: {listed(names, MOST_NAMES)}."
            )
    if names := [_subject(row, named) for _, row in separate[MOST_CONFLICTS:].iterrows()]:
        yield f"These conflict too: {listed(names, MOST_NAMES)}."
    yield "Check each value and its stated error, and then the priors and the model."


def _parameters(parameters: pd.DataFrame, named: Namer) -> Iterator[str]:
    def names(rests_on: str) -> list[str]:
        return [named(x) for x in parameters["parameter"][parameters["rests_on"] == rests_on]]

    if prior := names("prior"):
        yield (
            f"The targets say next to nothing about {counted(len(prior), 'parameter')}, whose "
            f"posterior is therefore nearly the prior: {listed(prior, MOST_NAMES)}."
        )
    if both := names("prior and data"):
        yield (
            f"Other priors would change the estimate of {counted(len(both), 'parameter')}: "
            f"{listed(both, MOST_NAMES)}."
        )
    if not (prior or both):
        yield "No parameter is sensitive to the priors."


def _main_source(targets: pd.DataFrame, parameters: pd.DataFrame, named: Namer) -> Iterator[str]:
    sources = targets["target"].str.partition("@")[0]
    if sources.nunique() > 1 and parameters["sd_ratio"].max() >= 1.5:
        row = parameters.iloc[parameters["sd_ratio"].argmax()]
        yield (
            f"The estimate that depends most on one source is that of {named(row['parameter'])}. "
            f"Without {named(row['informed_by'].split('; ')[0])}, its posterior would be about "
            f"{row['sd_ratio']:.1f} times as wide."
        )


def _doubts(targets: pd.DataFrame, named: Namer) -> Iterator[str]:
    notes = targets["note"].str.split("; ").explode()
    for text in filter(None, notes.unique()):
        names = [named(name) for name in targets["target"][notes.index[notes == text]]]
        scope = "" if len(names) == len(targets) else f" for {listed(names, MOST_NAMES)}"
        yield f"The findings{scope} are approximate, because {text}."


def describe_influence(targets: pd.DataFrame, parameters: pd.DataFrame) -> str:
    """Return the findings, the targets nearest to a conflict, and all parameters."""
    shown = targets.head(SHOWN_TARGETS)[["target", "kind", "conflict_p", "adjusted_p"]]
    tables = (
        shown.assign(**{name: shown[name].map(p_value) for name in ("conflict_p", "adjusted_p")}),
        parameters[["parameter", "rests_on", "contraction", "informed_by"]].round(2),
    )
    paragraphs = (textwrap.fill(each, 100) for each in findings(targets, parameters))
    return "\n\n".join([*paragraphs, *map(format_table, tables)])
