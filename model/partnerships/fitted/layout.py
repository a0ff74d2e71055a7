"""How men are indexed for the networks.

A man's *group* combines the attributes on which partners match. His *cell* adds those that only
scale his activity. His *profile* combines his degrees in all the lasting layers.
"""

import math
import re
from collections.abc import Mapping

import numpy as np

from ....errors import suggestion
from ...runtime.compiling import Array
from ...schema.attributes import MOST_ATTRIBUTES, Attribute
from .parameters import Layer

MOST_LAYERS = 8
_MOST_GROUPS, _MOST_CELLS, _MOST_PROFILES = 200, 5000, 5000
TOTAL = "total"
_DEGREE = re.compile(r"(\d{1,2})(\+?)", re.ASCII)


class Layout:
    """The groups, cells and profiles of a set of layers. Raises ValueError for a bad set."""

    def __init__(self, layers: Mapping[str, Layer], attributes: Mapping[str, Attribute]) -> None:
        if not 1 <= len(layers) <= MOST_LAYERS:
            raise ValueError(f"layers: give from 1 to {MOST_LAYERS}, such as [networks.main]")
        self.layers = dict(layers)
        self.attributes = attributes
        matched, scaling = self._attributes_in_use()
        self.cell_attributes = [attributes[name] for name in (*matched, *scaling)]
        sizes = [len(attribute.levels) for attribute in self.cell_attributes]
        self.groups = math.prod(sizes[: len(matched)])
        self.cells = math.prod(sizes)
        self.caps = {name: int(each.max_degree) for name, each in layers.items() if each.max_degree}
        degrees = [cap + 1 for cap in self.caps.values()]
        self.profiles = math.prod(degrees)
        if self.groups > _MOST_GROUPS or self.cells > _MOST_CELLS or self.profiles > _MOST_PROFILES:
            raise ValueError("layers: they use too many attributes, or too high a max_degree")

        self.cell_strides = np.zeros(MOST_ATTRIBUTES, np.int64)
        for axis, attribute in enumerate(self.cell_attributes):
            self.cell_strides[attribute.index] = math.prod(sizes[axis + 1 :])
        self.profile_strides = {
            name: math.prod(degrees[axis + 1 :]) for axis, name in enumerate(self.caps)
        }

    @property
    def cells_per_group(self) -> int:
        """The cells of a group are consecutive, and there are this many."""
        return self.cells // self.groups

    def level_by_cell(self, name: str) -> Array:
        """Return each cell's level of an attribute."""
        attribute = self.attributes[name]
        return np.arange(self.cells) // self.cell_strides[attribute.index] % len(attribute.levels)

    def level_by_group(self, name: str) -> Array:
        """Return each group's level of an attribute on which partners match."""
        return self.level_by_cell(name)[:: self.cells_per_group]

    def degree_by_profile(self, layer: str) -> Array:
        """Return each profile's degree in a lasting layer, or its total."""
        if layer == TOTAL:
            return sum(map(self.degree_by_profile, self.caps), np.zeros(self.profiles, int))
        return np.arange(self.profiles) // self.profile_strides[layer] % (self.caps[layer] + 1)

    def profiles_with(self, layers: str, degrees: str) -> Array:
        """Select profiles, as in ``("casual", "2+")`` or ``("main_and_casual", "1_0")``."""
        names, wanted = layers.split("_and_"), degrees.split("_")
        selected = np.ones(self.profiles, bool)
        for index, name in enumerate(names):
            if name != TOTAL and name not in self.caps:
                known = [*self.attributes, *self.caps, TOTAL]
                raise ValueError(f"'{name}' is no attribute or layer. {suggestion(name, known)}")
            match = _DEGREE.fullmatch(wanted[index]) if len(wanted) == len(names) else None
            if match is None:
                raise ValueError(f'\'{degrees}\' is no degree. Write one like "1" or "2+"')
            degree = self.degree_by_profile(name)
            selected &= degree >= int(match[1]) if match[2] else degree == int(match[1])
        if not selected.any():
            raise ValueError(f"no man can have degree {degrees} in {layers}. Raise max_degree")
        return selected

    def duration_kinds(self, layer: str) -> tuple[list[str], Array, Array]:
        """Return the kinds of partnership, their mean durations, and each pair of groups' kind."""
        stated = self.layers[layer]
        if stated.duration_within is None:
            return ["all"], np.array([stated.duration or 1.0]), np.zeros((self.groups,) * 2, int)
        attribute = stated.duration_within.attributes[0]
        level = self.level_by_group(attribute.name)
        return (
            [f"different_{attribute.name}", *(f"both_{each}" for each in attribute.levels)],
            np.append(stated.duration or 1.0, stated.duration_within.values),
            np.where(level[:, None] == level, level + 1, 0),
        )

    def _attributes_in_use(self) -> tuple[list[str], list[str]]:
        matched: dict[str, None] = {}
        scaling: dict[str, None] = {}
        for name, layer in self.layers.items():
            if name in self.attributes or name == TOTAL or not name.isidentifier():
                raise ValueError(f"{name}: name the layer with one word that is no attribute")
            for key in layer.same:
                if key not in self.attributes:
                    hint = suggestion(key, self.attributes)
                    raise ValueError(f"{name}.same.{key}: there is no such attribute. {hint}")
                matched[key] = None
            if layer.duration_within is not None:
                if len(layer.duration_within.attributes) != 1:
                    raise ValueError(f"{name}.duration_within: give one for each level, as of age")
                matched[layer.duration_within.attributes[0].name] = None
            scaling |= dict.fromkeys((*layer.degree_by, *layer.rate_by))
        in_order = list(self.attributes)
        return (
            [name for name in in_order if name in matched],
            [name for name in in_order if name in scaling and name not in matched],
        )
