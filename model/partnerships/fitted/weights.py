"""From fitted coefficients to the tables that the kernels read."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypedDict

import numpy as np

from ...runtime.compiling import Array
from .layout import Layout
from .terms import Term

# Degree weights are multiples of this, so that adding and removing them leaves no rounding.
_WEIGHT_UNIT = 2.0**-24

LAYER = np.dtype(
    [
        ("is_lasting", "?"),
        ("profile_stride", "i8"),
        ("age_gap", "f8"),  # The coefficient, never positive.
        ("scale", "f8"),
    ],
    align=True,
)


class LayerFit(TypedDict):
    """A coefficient for each term, and the chance of ending by a death for each kind of tie."""

    coefficients: list[float]
    deaths: list[float]


class Weights(NamedTuple):
    """Men i and j form a tie at the rate ``scale * w(i) * w(j) * mixing / men alive``.

    A man's w is `by_cell` times `by_profile`. The first axis of each table is the layer.
    """

    layers: Array
    by_cell: Array
    by_profile: Array  # At most 1. The extra, last profile is that of the dead.
    limits: Array  # The same times 2**32, to compare with half of a key.
    mixing: Array
    kind: Array  # Of a partnership, by the two groups.
    break_up: Array  # The hazard in one step, by kind.
    cell_strides: Array
    group: Array  # Of each cell. These last two serve all layers.


def break_up_hazards(durations: Array, deaths: Array, dissolution: float | Array) -> Array:
    """Return the hazards that, with these chances of a death, give ties their mean durations."""
    ending = np.maximum(1 / durations - deaths, 0) * dissolution
    return -np.log1p(-np.minimum(ending, 1 - 1e-12))


def build_weights(
    layout: Layout, terms: Mapping[str, Sequence[Term]], fit: Mapping[str, LayerFit]
) -> Weights:
    """Return the tables for all layers."""
    count, groups = len(layout.layers), layout.groups
    kinds = [layout.duration_kinds(name) for name in layout.layers]
    weights = Weights(
        layers=np.zeros(count, LAYER),
        by_cell=np.ones((count, layout.cells)),
        by_profile=np.zeros((count, layout.profiles + 1)),
        limits=np.zeros((count, layout.profiles + 1), np.int64),
        mixing=np.ones((count, groups, groups)),
        kind=np.array([kind for _, _, kind in kinds], np.int16),
        break_up=np.zeros((count, max(len(names) for names, _, _ in kinds))),
        cell_strides=layout.cell_strides,
        group=(np.arange(layout.cells) // layout.cells_per_group).astype(np.uint16),
    )
    for index, (name, layer) in enumerate(layout.layers.items()):
        by_profile = np.ones(layout.profiles)
        age_gap = 0.0
        for term, coefficient in zip(terms[name], fit[name]["coefficients"], strict=True):
            factor = 0.0 if term.is_prohibition else np.exp(coefficient)
            weights.by_cell[index] *= factor**term.by_cell
            weights.mixing[index] *= factor**term.by_groups
            by_profile *= factor**term.by_profile
            age_gap += coefficient * term.is_age_gap
        if layer.is_lasting:
            by_profile[layout.degree_by_profile(name) == layout.caps[name]] = 0
            _, durations, kind = kinds[index]
            # Short partnerships must form more often to be as common, so that the coefficients
            # describe the standing network whatever the durations.
            weights.mixing[index] /= durations[kind]
            hazards = break_up_hazards(durations, np.array(fit[name]["deaths"]), layer.dissolution)
            weights.break_up[index, : len(durations)] = hazards
        largest = by_profile.max() or 1.0
        weights.by_profile[index, :-1] = np.ceil(by_profile / largest / _WEIGHT_UNIT) * _WEIGHT_UNIT
        stride = layout.profile_strides.get(name, 0)
        scale = largest**2 * layer.formation
        weights.layers[index] = (layer.is_lasting, stride, min(age_gap, 0.0), scale)
    weights.limits[:] = weights.by_profile * 2**32
    return weights
