"""Readable names, units and numbers."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..targets import Target
    from .study import Study

POINTS = "percentage points"
PER_100_PERSON_YEARS = "per 100 person-years"
#: The built-in measures in that unit. The report cannot ask the model, which may run users' code.
_INCIDENCE = re.compile(r"_incidence(_per_site|_to_date)?$|^(hiv_diagnosis|sti_screening)_rate$")
_CAPITALS = {
    word.lower(): word
    for word in ("HIV", "AIDS", "STI", "PrEP", "ART", "NG", "CT", "Black", "Hispanic", "White")
}
_NETWORK_WORDS = {
    "degree_by": "Mean degree by",
    "rate_by": "Contacts a week by",
    "contact_rate": "Contacts a week",
    "men_with_degree": "Share of men with degree",
    "duration": "Duration in weeks,",
    "same": "Share of ties within",
    "sqrt_age_gap": "Gap in square root of age",
    "forbidden_ties": "Ties that break the model's rules",
}

FAMILY_NAMES = {
    "normal": "normal",
    "log_normal": "log-normal",
    "student_t": "Student's t",
    "poisson": "Poisson",
    "negative_binomial": "negative binomial",
    "binomial": "binomial",
    "range": "uniform over a range",
}


@dataclass(frozen=True)
class Quantity:
    """How to show a statistic. A share has the unit "%", and is shown multiplied by 100."""

    label: str
    unit: str = ""

    @property
    def scale(self) -> float:
        """The factor from stored to shown values."""
        return 100.0 if self.unit in ("%", POINTS) else 1.0

    @property
    def title(self) -> str:
        """The label with its unit, unless it names that already."""
        is_named = f" {self.unit} ".casefold() in f" {self.label} ".replace(",", " ").casefold()
        return f"{self.label} ({self.unit})" if self.unit and not is_named else self.label

    @property
    def name(self) -> str:
        """The label to put beside `show`: with its unit, unless the value carries that."""
        return self.label if self.unit == "%" else self.title

    def show(self, value: float) -> str:
        """Return one value, with a percent sign if it is a share."""
        if self.unit == "%" and math.isfinite(value):
            percent = value * 100
            return f"{_signed(f'{percent:.2f}' if 0 < abs(percent) < 1 else f'{percent:.1f}')}%"
        return number(value * self.scale)

    def interval(self, median: float, lower: float, upper: float) -> str:
        """Return a median with its interval, such as ``12.1 (9.80 to 14.2)``."""
        if math.isnan(median):
            return number(median)
        ends = " to ".join(self.show(end).removesuffix("%") for end in (lower, upper))
        return f"{self.show(median)} ({ends})"


def significant(value: float, digits: int) -> float:
    """Round to so many significant digits."""
    return float(f"{value:.{digits}g}")


def number(value: float, digits: int = 3) -> str:
    """Return a number to so many significant digits, in plain notation where that is short."""
    if math.isnan(value):
        return "n/a"
    if math.isinf(value):
        return _signed("∞" if value > 0 else "-∞")
    if value == 0:
        return "0"
    if not 1e-5 <= abs(value) < 1e9:
        return _signed(f"{value:.{digits}g}")
    size = math.floor(math.log10(abs(significant(value, digits))))
    return _signed(f"{value:,.{max(0, digits - 1 - size)}f}")


def rounded(median: float, lower: float, upper: float) -> str:
    """Return a count and its interval to three digits, such as ``12,300 (9,870 to 14,200)``."""
    values = (median, lower, upper)
    if math.isnan(median):
        return number(median)
    places = 1 if 0 < max(map(abs, values)) < 10 else 0
    shown = (
        _signed(f"{significant(each, 3):z,.{places}f}") if math.isfinite(each) else number(each)
        for each in values
    )
    return "{} ({} to {})".format(*shown)


def as_probability(probability: float) -> str:
    """Return a probability as a percentage, which is never quite certain."""
    if math.isnan(probability):
        return number(probability)
    if probability > 0.99:
        return "over 99%"
    return "under 1%" if probability < 0.01 else f"{probability:.0%}"


def correlation(value: float) -> str:
    """Return a correlation to two decimal places."""
    return _signed(f"{value:z.2f}")


def _signed(text: str) -> str:
    return text.replace("-", "\N{MINUS SIGN}", 1) if text.startswith("-") else text


def plain(text: object) -> str:
    """Return text on one line, without the control characters that SVG cannot hold."""
    return " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())


def capitalised(text: str) -> str:
    """Return the text with the field's words as they are usually written."""
    return re.sub(r"[A-Za-z]+", lambda word: _CAPITALS.get(word[0].lower(), word[0]), text)


def words(name: str) -> str:
    """Turn a name such as ``cases_by_day.black@2020`` into words."""
    text = re.sub(r"@|\.(?!\d)", ", ", name).replace("_", " ").replace("onetime", "one-time")
    return plain(capitalised(text[:1].upper() + text[1:]))


def in_sentence(label: str) -> str:
    """Return a label as it stands within a sentence. An abbreviation keeps its capitals."""
    return label[0].lower() + label[1:] if label[1:2].islower() else label


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 target" or "1,500 simulations"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def years(length: float) -> str:
    """Return a length of time, such as "1 year" or "2.5 years"."""
    return f"{length:g} year{'' if length == 1 else 's'}"


def listed(items: Sequence[str], most: int = 6) -> str:
    """Join labels, which may hold commas, and cut a long list short."""
    rest = f"; and {len(items) - most} more" if len(items) > most else ""
    return "; ".join(items[:most]) + rest


def label_of(study: Study, name: str) -> str:
    """Return the words for a parameter or a target."""
    label = study.labels.get(name, name)
    # A model's parameter without a label of its own is its path, followed by its unit.
    unlabelled = label == name or label.startswith(f"{name} (")
    label = words(name) + label[len(name) :] if unlabelled else label
    return per(label)


def series_label(study: Study, target: Target) -> str:
    """Return the words for a target without its year."""
    return re.sub(rf",? {re.escape(str(target.year))}\b(?!.*\d)", "", label_of(study, target.name))


def with_labels(text: str, labels: Mapping[str, str], subjects: Collection[str] = ()) -> str:
    """Put quoted labels in place of the names in a message.

    A name that could be an ordinary word is replaced only once, and only if among `subjects`.
    """
    waiting = set(subjects)

    def labelled(found: re.Match[str]) -> str:
        name = found[0]
        if name.isalnum() and name not in waiting:
            return name
        waiting.discard(name)
        return f"“{labels[name]}”"

    names = "|".join(map(re.escape, sorted(labels, key=len, reverse=True)))
    pattern = rf"(?<![\w.])(?:{names})(?![\w@]|\.\w)"
    return re.sub(pattern, labelled, plain(text)) if labels else plain(text)


def labels_of(study: Study) -> dict[str, str]:
    """Return the words for every parameter, target and series, by name."""
    series = {target.series: series_label(study, target) for target in study.targets}
    return series | {name: label_of(study, name) for name in study.labels}


def per(label: str) -> str:
    """Spell out the unit that ends a label, as in "Testing (/ week)"."""
    return re.sub(r"\(/ ?(?=[^()]*\)$)", "(per ", plain(label))


def quantity_of(study: Study, name: str) -> Quantity:
    """Return how to show a target's statistic."""
    target = next((each for each in study.targets if each.name == name), None)
    unit = ""
    if target and target.kind == "share":
        unit = "%"
    elif target and study.years is not None and _INCIDENCE.search(target.measure):
        unit = PER_100_PERSON_YEARS
    return Quantity(label_of(study, name), unit)


def network_label(statistic: str) -> str:
    """Return the words for a network statistic such as ``degree_by.race.black``."""
    stem, _, rest = statistic.partition(".")
    if stem.endswith("_by"):  # Levels that are counts are those of a degree: "casual.2".
        rest = re.sub(r"^(\w+)_and_(\w+)\.(\d\+?)_(\d\+?)$", r"degree: \3 \1, \4 \2", rest)
        rest = re.sub(r"^(?!age|risk)(\w+)(?=\.\d\+?$)", r"\1 degree", rest)
        rest = re.sub(r"^risk\.q(?=\d+$)", "risk group ", rest)
    rest = "" if rest == "all" else rest
    detail = re.sub(r"\.(?!\d)|(?<!\d)\.", ": ", rest).replace("_", " ")
    label = f"{_NETWORK_WORDS.get(stem, words(stem))} {capitalised(detail)}"
    return plain(label).removesuffix(",")


def layer_label(layer: str) -> str:
    """Return the words for a network, such as "One-time network"."""
    return "All networks" if layer == "all" else f"{words(layer)} network"
