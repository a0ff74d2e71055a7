"""Attributes that a man draws again, later in life or when a programme begins."""

from collections.abc import Iterable

import numpy as np
from pydantic import Field

from ..process import Process
from ..runtime.chance import stream_key, uniform
from ..runtime.compiling import Array, Record, Step, kernel
from ..schema.model import Model
from ..schema.needs import unknown_names
from ..schema.packing import pack
from ..schema.parameters import Section
from ..state.actions import note_change
from ..state.flags import ALIVE, ON_ART
from ..state.world import World

_ANY_AGE = -1


class Redrawing(Process):
    """A man draws an attribute again on entering an age group by which its shares are given.

    So does every man at the moment that `everyone` is switched on. Either draw is independent of
    the level that he had. After Khanna et al. (the BARS model), as their code has it.
    """

    class Parameters(Section):
        attributes: list[str]
        """The attributes that are drawn again. Without this, new shares reach only new men."""
        everyone: bool = False
        """For scenarios: switching it on redraws all men, who then follow any change of shares."""
        kept_on_art: list[str] = Field(default_factory=list)
        """Those of `attributes` that a man keeps while he is on ART."""

    needs = ("ageing",)

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        params = config.sections[name]
        fixed = {"race", "role"} | {a.name for t in config.shares.values() for a in t.attributes}
        for key in sorted(fixed & {*params.attributes}):
            yield f"attributes: {key} is for life, as is any on which others depend. Leave it out."
        named = [key for key in params.attributes if key not in fixed]
        yield from unknown_names("attributes", named, [k for k in config.shares if k not in fixed])
        yield from unknown_names("kept_on_art", params.kept_on_art, params.attributes)
        for source in {*config.providers("pairs")} - {"networks"}:
            yield f"kind: '{source}' takes a man's attributes to be for life. Remove one of them."

    def connect(self) -> None:
        super().connect()
        self._bind_birthdays()

    def _bind_birthdays(self) -> None:
        config = self.sim.config
        self._birthdays = [
            self._bind_redraw(key, age)
            for key in self.parameters.attributes
            for age in sorted(
                {
                    round(age * config.steps_per_year)
                    for parent in config.shares[key].attributes
                    for age in parent.first_ages[1:]
                }
            )
        ]

    def step(self) -> None:
        for redraw in self._birthdays:
            redraw()

    def revise(self) -> None:
        self._bind_birthdays()  # A trend in the shares does not connect this process again.
        before, now = self.sim.previous, self.sim.config
        if self.parameters.everyone:
            is_new = not before.sections[self.name].everyone
            for key in self.parameters.attributes:
                if is_new or not np.array_equal(before.shares[key].values, now.shares[key].values):
                    self._bind_redraw(key, _ANY_AGE)()

    def _bind_redraw(self, key: str, age: int) -> Step:
        """Draw from the present shares. On one occasion a man's draw is the same, whatever they."""
        config = self.sim.config
        shares, occasion = config.shares[key], "everyone" if age == _ANY_AGE else f"at {age}"
        rule = pack(
            None,
            stream=stream_key(self.stream, f"{key} {occasion}"),
            age=age,
            attribute=config.attributes[key].index,
            kept_on_art=key in self.parameters.kept_on_art,
            has_pairs=bool(config.providers("pairs")),
        )
        parents = [(each.index, len(each.levels)) for each in shares.attributes]
        limits = shares.values.cumsum(axis=-1).reshape(-1, shares.values.shape[-1])
        return self.sim.bind(_redraw, rule, np.array(parents, np.int64).reshape(-1, 2), limits)


@kernel
def _redraw(world: World, rule: Record, parents: Array, limits: Array) -> None:
    """`limits` has the cumulated shares for each combination of the parents' levels."""
    born_at = world.clock[0].step - rule.age
    for man in range(world.clock[0].slots_used):
        record = world.men[man]
        if record.born_at != born_at and rule.age != _ANY_AGE:
            continue
        if not world.status[man] & ALIVE or (rule.kept_on_art and world.status[man] & ON_ART):
            continue
        row = level = 0
        for nth in range(len(parents)):
            row = row * parents[nth, 1] + record.level[parents[nth, 0]]
        height = uniform(rule.stream, record.identity) * limits[row, -1]
        for below in range(limits.shape[1] - 1):
            level += limits[row, below] <= height
        record.level[rule.attribute] = level
        if rule.has_pairs:
            note_change(world, man)
