"""PrEP held at a coverage, by enrolling men as others stop."""

from collections.abc import Iterable
from typing import Literal

import numpy as np

from ..process import CompiledProcess, provider_of
from ..runtime.chance import derive, draws_below
from ..runtime.compiling import Array, Record, Step, kernel
from ..schema.model import Model
from ..schema.needs import WARNING, Need, unknown_names, wants
from ..schema.parameters import Duration, Probability, Section, default
from ..state.actions import is_tested_now, start_prep
from ..state.flags import ALIVE, DIAGNOSED, HIV, ON_PREP, PREP_INDICATED
from ..state.pairs import Pairs
from ..state.world import NEVER, World

_POWER_STEPS = 60


class PrepQuota(CompiledProcess):
    """At each step each candidate starts with the chance ``shortfall / candidates``.

    That holds this programme at its coverage. A model may have several programmes. Each counts only
    the men whom it enrolled, and one that runs out of men to offer PrEP to falls short. After
    Jenness et al. (2017), and Khanna et al. (the BARS model), appendix A.4.8 and A.7.
    """

    class Parameters(Section):
        begins: Duration | None = None
        """The time from the start of the run at which it begins. By default, the burn-in's end."""
        coverage: Probability
        """The share of the men named by `of` that this programme keeps on PrEP."""
        of: Literal["uninfected", "found_indicated"] = "uninfected"
        """A man is found indicated at a negative test, until he is diagnosed or stops PrEP."""
        offered_to: Literal["all", "discordant", "degree", "eigenvector"] = "all"
        """Men with an infected partner, or the `top_share` of uninfected men by a centrality."""
        layers: list[str] | None = None
        """The layers in which partners count; by default, all the lasting ones."""
        top_share: Probability = default(0.1)
        """The share of uninfected men who are offered it, when ranked by a centrality."""
        listing_interval: Duration = default("30 days")
        """How often the men to whom it is offered are listed anew."""

    state = {"enrolled": np.uint8, "found": np.uint8, "listed": np.uint8}
    needs = (
        wants("prep"),
        Need("pairs", when=lambda params, _: params.offered_to != "all", if_misplaced=WARNING),
        Need("prep_indications", WARNING, when=lambda params, _: params.of != "uninfected"),
        Need("hiv_tests", WARNING, when=lambda params, _: params.of != "uninfected"),
    )
    provides = ("prep_start",)

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        params = config.sections[name]
        if params.offered_to != "all":
            yield from unknown_names("layers", params.layers or (), config.layers(name))

    def first_step(self) -> int:
        is_idle = self.parameters.coverage == 0 and self.parameters.of == "uninfected"
        begins = self.parameters.begins
        begins = self.sim.config.burn_in_steps if begins is None else begins
        return -NEVER if is_idle else int(begins) + 1

    def bind_step(self) -> Step:
        params = self.parameters
        self._listed_at = self.sim.store.array(f"{self.name}.listed_at", int, (1,), NEVER)
        flags = {"at_tests": params.of == "found_indicated", "to_all": params.offered_to == "all"}
        config = self.sim.config
        quotas = (
            config.sections[name] for name, kind in config.running.items() if kind is PrepQuota
        )
        flags["has_rivals"] = sum(each.coverage > 0 for each in quotas) > 1
        return self.bind(_top_up, *self.columns.values(), **flags)

    def step(self) -> None:
        params = self.parameters
        if (
            params.offered_to != "all"
            and self.sim.now - self._listed_at[0] >= params.listing_interval
        ):
            self._listed_at[0] = self.sim.now
            self.columns["listed"][:] = False
            self.columns["listed"][self._priority_men()] = True
        self.run_kernel()

    def _priority_men(self) -> Array:
        params, layers = self.parameters, self.sim.config.layers(self.name)
        named = params.layers or [layer for layer in layers if layers[layer]]
        pairs = provider_of(self, "pairs").pairs_in(named)
        men = self.men(without=HIV)
        if params.offered_to == "discordant":
            return np.intersect1d(pairs.partners_of(self.men(HIV)), men, assume_unique=True)
        is_degree = params.offered_to == "degree"
        centrality = (pairs.degree if is_degree else eigenvector_centrality(pairs))[men]
        order = np.lexsort((self.lifetime_draw(men, "ties"), -centrality))
        return men[order[: round(params.top_share * len(men))]]


@kernel
def _top_up(world: World, params: Record, enrolled: Array, found: Array, listed: Array) -> None:
    status = world.status
    step = world.clock[0].step
    for man in range(len(status) if params.has_rivals else 0):
        if enrolled[man] and world.chart[man].prep_began_at == step:
            enrolled[man] = False  # He stopped, and another programme has just enrolled him.
    if params.at_tests:
        for man in range(len(status)):
            has_stopped = enrolled[man] and not status[man] & ON_PREP
            if has_stopped or status[man] & (ALIVE | DIAGNOSED) != ALIVE:
                found[man] = False
            elif is_tested_now(world, man) and status[man] & PREP_INDICATED:
                found[man] = True
    else:
        for man in range(len(status)):
            found[man] = status[man] & (ALIVE | HIV) == ALIVE
    among = users = candidates = 0
    to_all = np.uint8(params.to_all)
    for man in range(len(status)):
        on_prep = np.uint8(status[man] & ON_PREP != 0)
        enrolled[man] &= on_prep
        among += found[man]
        users += found[man] & enrolled[man]
        candidates += found[man] & (listed[man] | to_all) & (1 - on_prep)
    shortfall = params.coverage * among - users
    if shortfall <= 0 or candidates == 0:
        return
    for drawn in draws_below(
        world.low_draws, derive(params.stream, step), min(shortfall / candidates, 1.0)
    ):
        man = drawn.man
        if found[man] and (listed[man] | to_all) and not status[man] & ON_PREP:
            enrolled[man] = True
            start_prep(world, man)


def eigenvector_centrality(pairs: Pairs) -> Array:
    """Return the leading eigenvector of the adjacency matrix, by a fixed number of power steps.

    A sparse network is in many pieces, and the exact vector is zero on all but one. Stopping early
    ranks the other pieces too, by their own leading eigenvalues.
    """
    ends, partners = np.append(pairs.first, pairs.second), np.append(pairs.second, pairs.first)
    centrality = np.ones(len(pairs.degree))
    for _ in range(_POWER_STEPS):
        # Keeping his own value stops the values from alternating along a chain.
        centrality += np.bincount(ends, centrality[partners], len(centrality))
        centrality /= centrality.max()
    return centrality
