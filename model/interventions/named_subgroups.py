"""Subgroups for which any statistic can be read."""

from collections.abc import Iterable

import numpy as np

from ..measures.selection import is_free_name, parse_selection
from ..process import Process
from ..runtime.compiling import Array
from ..schema.model import Model
from ..schema.parameters import Section

MOST_SUBGROUPS = 8  # Each doubles the strata.
_MOST_STRATA = 2**16


class NamedSubgroups(Process):
    """Puts each man's subgroups into his stratum, by which every event and census is counted.

    It comes last, so an event counts for the subgroups that the man was in when the step began.
    """

    class Parameters(Section):
        groups: dict[str, str]  # Each may name those before it.
        begins: int = 0  # The first step at whose end the subgroups are needed.

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        above: dict[str, str] = {}
        measures = (x for key, each in config.classes.items() for x in each.measures(key, config))
        parts = {part for each in measures for part in each.name.split(".")[1:]}  # Such as rectal.
        for group, text in config.subgroups.items():
            if group in parts or not (group.isidentifier() and is_free_name(group, config)):
                yield f"{group}: name it with a word that means nothing else, like young_black."
            try:
                parse_selection(text, config, above)
            except ValueError as error:
                yield f"{group}: {error}"
                return
            above[group] = text
        if len(above) > MOST_SUBGROUPS or _plain_strata(config) << len(above) > _MOST_STRATA:
            yield f"{group}: there are too many groups. Keep {MOST_SUBGROUPS} at most."

    def connect(self) -> None:
        super().connect()
        config = self.sim.config
        self._selections = [parse_selection(text, config) for text in config.subgroups.values()]

    def first_step(self) -> int:
        return int(self.parameters.begins)

    def start(self) -> None:
        self.step()

    def enter(self, men: Array) -> None:
        if self.sim.now > self.parameters.begins:
            self._place(men)

    def step(self) -> None:
        self._place(slice(None))

    def _place(self, men: Array | slice) -> None:
        strata, plain = self.sim.world.men["stratum"], _plain_strata(self.sim.config)
        placed = strata[men] % np.uint16(plain)
        for bit, selection in enumerate(self._selections):
            placed += selection.of(self.sim)[men] * np.uint16(plain << bit)
        strata[men] = placed


def _plain_strata(config: Model) -> int:
    return len(config.races) * len(config.attributes["age"].levels)
