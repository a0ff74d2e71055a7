"""Attributes that a man draws again, later in life or when a programme begins."""

from collections.abc import Iterable

import numpy as np
from pydantic import Field

from ..process import Process
from ..runtime.compiling import Array, kernel
from ..schema.model import Model
from ..schema.needs import unknown_names
from ..schema.parameters import Section
from ..state.actions import note_change
from ..state.flags import ALIVE, ON_ART
from ..state.world import World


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
        config = self.sim.config
        self._ages = {
            key: {
                round(age * config.steps_per_year)
                for parent in config.shares[key].attributes
                for age in parent.first_ages[1:]
            }
            for key in self.parameters.attributes
        }

    def step(self) -> None:
        world = self.sim.world
        for key, ages in self._ages.items():
            for age in sorted(ages):
                men = np.flatnonzero(world.men["born_at"] == self.sim.now - age)
                self._redraw(key, men[world.status[men] & ALIVE > 0], f"at {age}")

    def revise(self) -> None:
        before, now = self.sim.previous, self.sim.config
        if self.parameters.everyone:
            is_new = not before.sections[self.name].everyone
            for key in self.parameters.attributes:
                if is_new or not np.array_equal(before.shares[key].values, now.shares[key].values):
                    self._redraw(key, self.men(), "everyone")

    def _redraw(self, key: str, men: Array, occasion: str) -> None:
        """Draw from the present shares. On one occasion a man's draw is the same, whatever they."""
        world, config = self.sim.world, self.sim.config
        if key in self.parameters.kept_on_art:
            men = men[world.status[men] & ON_ART == 0]
        shares = config.shares[key]
        parents = tuple(world.men["level"][men, each.index] for each in shares.attributes)
        limits = shares.values.cumsum(axis=-1)[parents]
        heights = self.lifetime_draw(men, f"{key} {occasion}")[:, None] * limits[..., -1:]
        levels = (limits[..., :-1] <= heights).sum(axis=-1)
        world.men["level"][men, config.attributes[key].index] = levels
        if config.providers("pairs"):
            self.sim.bind(_note_changes, men)()


@kernel
def _note_changes(world: World, men: Array) -> None:
    for man in men:
        note_change(world, man)
