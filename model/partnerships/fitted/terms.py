"""The terms of a layer's formation model. Each has one coefficient and one target statistic."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ....errors import suggestion
from ...runtime.compiling import Array
from .layout import Layout

# How far a coefficient may go from its first guess before the penalty costs 5% of its statistic.
_FREE = 100.0
_WIDE = 2.5
# Two layers that each depend on the other's degree describe one association twice. Where their
# targets disagree, wide limits would let the two coefficients run away in opposite directions.
_NARROW = 0.45
_HELD = 0.12  # For a layer that must carry the whole association.
_SCALINGS = 300


@dataclass(frozen=True, eq=False)
class Term:
    """A statistic of the form total / base, and what a tie adds to the total.

    A tie adds `by_cell` and `by_profile` for each of its two men (their profiles without it),
    `by_groups` for the pair, and its age gap if `is_age_gap`. Unless `counts_men` selects
    profiles whose men are the total, the total is the sum over ties. The base is the men in
    `base_cells` and `base_profiles`, or else what ties add to it by `base_groups`.
    """

    name: str
    target: float
    guess: float = 0.0
    slack: float = _WIDE
    by_cell: Array | float = 0.0
    by_profile: Array | float = 0.0
    by_groups: Array | float = 0.0
    is_age_gap: bool = False
    counts_men: Array | None = None
    base_cells: Array | float = 1.0
    base_profiles: Array | float = 1.0
    base_groups: Array | None = None
    is_rate: bool = False

    @property
    def is_prohibition(self) -> bool:
        """Whether a target of zero rules its ties out, so that there is nothing to fit."""
        return self.target == 0 and self.counts_men is None


def terms_of(layout: Layout, name: str) -> list[Term]:
    """Return a layer's terms, the overall level first. Raises ValueError for a bad key."""
    layer = layout.layers[name]
    overall = layer.mean_degree or layer.contact_rate or 0.0
    label = "mean_degree" if layer.is_lasting else "contact_rate"
    is_rate = not layer.is_lasting
    return [
        Term(label, overall, math.log(overall) / 2, _FREE, by_cell=1.0, is_rate=is_rate),
        *_activity_terms(layout, name, overall),
        *_degree_terms(layout, name, overall),
        *_mixing_terms(layout, name),
    ]


def _activity_terms(layout: Layout, name: str, overall: float) -> Iterator[Term]:
    layer = layout.layers[name]
    is_rate = not layer.is_lasting
    for key, targets in (layer.degree_by | layer.rate_by).items():
        for level, target in targets.items():
            label = f"{'rate' if is_rate else 'degree'}_by.{key}.{level}"
            guess = math.log(target / overall) if target else 0.0
            if key in layout.attributes:
                levels = layout.attributes[key].levels
                if level not in levels:
                    raise ValueError(f"{name}.{label}: no such level. {suggestion(level, levels)}")
                cells = layout.level_by_cell(key) == levels.index(level)
                yield Term(label, target, guess, by_cell=cells, base_cells=cells, is_rate=is_rate)
                continue
            if layer.is_lasting and {name, "total"} & set(key.split("_and_")):
                raise ValueError(f"{name}.{label}: for a layer's own degree use men_with_degree")
            men = _profiles(layout, f"{name}.{label}", key, level)
            is_mutual = key in layout.layers and name in layout.layers[key].degree_by
            slack = _WIDE
            if is_mutual and layer.whole_association:
                guess, slack = _log_weight_for(layout, name, target), _HELD
            elif is_mutual:
                guess, slack = guess / 2, _NARROW
            yield Term(
                label, target, guess, slack, by_profile=men, base_profiles=men, is_rate=is_rate
            )


def _log_weight_for(layout: Layout, name: str, target: float) -> float:
    """Return the log of the weight that gives a class of men a mean degree, if they stay in it."""
    layer, degree = layout.layers[name], layout.degree_by_profile(name)
    classes = tuple(
        (tuple(np.unique(degree[_profiles(layout, name, name, key)]).tolist()), float(share))
        for key, share in layer.men_with_degree.items()
    )
    return _log_weight(layout.caps[name], float(layer.mean_degree or 0), classes, float(target))


@lru_cache(maxsize=256)
def _log_weight(
    cap: int, mean: float, classes: tuple[tuple[tuple[int, ...], float], ...], target: float
) -> float:
    """A weight w multiplies the share of men with d partners by w^d.

    The shares before that are a Poisson distribution up to the cap, scaled to the layer's mean and
    to the share of men in each class of degrees.
    """
    degrees = np.arange(cap + 1)

    def scaled(shares: Array, factors: Array) -> Array:
        return shares * factors / (shares @ factors)

    def towards(shares: Array, mean: float) -> float:
        return float(mean / (shares @ degrees)) ** (1 / math.sqrt(cap))

    members = [(np.isin(degrees, each), share) for each, share in classes]
    shares = scaled(np.ones(len(degrees)), 1 / np.cumprod(np.maximum(degrees, 1)))
    for _ in range(_SCALINGS):
        for is_in, share in members:
            odds = math.exp(_logit(share) - _logit(shares[is_in].sum()))
            shares = scaled(shares, np.where(is_in, odds, 1.0))
        shares = scaled(shares, towards(shares, mean) ** degrees)
    weight = 1.0
    for _ in range(_SCALINGS if target else 0):
        weight = min(weight * towards(scaled(shares, weight**degrees), target), 1e3)
    return math.log(weight)


def _degree_terms(layout: Layout, name: str, mean: float) -> Iterator[Term]:
    for degrees, target in layout.layers[name].men_with_degree.items():
        label = f"men_with_degree.{degrees}"
        men = _profiles(layout, f"{name}.{label}", name, degrees)
        degree = layout.degree_by_profile(name)
        with_one_more = np.roll(men, -layout.profile_strides[name])
        change = np.where(degree < layout.caps[name], with_one_more * 1.0 - men, 0.0)
        at_random = sum(math.exp(-mean) * mean**k / math.factorial(k) for k in set(degree[men]))
        guess = _logit(target) - _logit(at_random)
        yield Term(label, target, guess, by_profile=change, counts_men=men)


def _mixing_terms(layout: Layout, name: str) -> Iterator[Term]:
    layer = layout.layers[name]
    every_tie = np.ones((layout.groups, layout.groups))
    for key, shares in layer.same.items():
        attribute = layout.attributes[key]
        level = layout.level_by_group(key)
        at_random = _logit(1 / len(attribute.levels))
        if not shares.attributes:
            target = float(shares.values)
            same = level[:, None] == level
            guess = _logit(target) - at_random
            yield Term(f"same.{key}", target, guess, by_groups=same, base_groups=every_tie)
        elif shares.attributes == (attribute,):
            for index, target in enumerate(shares.values):
                is_in = (level == index) * 1.0
                yield Term(
                    f"same.{key}.{attribute.levels[index]}",
                    target,
                    _logit(target) - at_random,
                    by_groups=np.outer(is_in, is_in),
                    base_groups=np.add.outer(is_in, is_in) / 2,
                )
        else:
            raise ValueError(f"{name}.same.{key}: give one share, or one for each level of {key}")
    if gap := layer.sqrt_age_gap:
        yield Term("sqrt_age_gap", gap, -0.5 / gap, _FREE, is_age_gap=True, base_groups=every_tie)


def _profiles(layout: Layout, place: str, layers: str, degrees: str) -> Array:
    try:
        return layout.profiles_with(layers, degrees)
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


def _logit(share: float) -> float:
    share = min(max(share, 1e-3), 1 - 1e-3)
    return math.log(share / (1 - share))
