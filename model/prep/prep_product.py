"""A further PrEP product, such as injections, beside the usual pills."""

from collections.abc import Iterable, Mapping

import numpy as np

from ..measures.ratios import Measure, Stock, events, headcount, men_with, share, yearly
from ..measures.selection import Term
from ..runtime.chance import stream_key, uniforms
from ..runtime.compiling import Array
from ..schema.model import Model
from ..schema.needs import ERROR, Need, after
from ..schema.parameters import Interval, Probability, ProbabilityTable, default
from ..state.flags import ON_PREP
from ..state.state import State
from .prep import Prep


class PrepProduct(Prep):
    """A share of the men who start PrEP take this product, with its own protection and visits.

    The others take the pills of `prep`. A man chooses anew each time that he starts. His protection
    does not depend on his adherence to pills unless it is given `against_pills`, and it ends when
    he stops. After Maloney et al. (2021), without their drug levels that wane.
    """

    class Parameters(Prep.Parameters):
        share: ProbabilityTable
        """The share of all PrEP starts that are on this product."""
        switching: Probability = default(0)
        """The share of the men on pills who change to it when a scenario adds it."""
        relative_risk: Probability
        """A factor on a user's risk of HIV in each act, in place of `on_prep`."""
        against_pills: bool = False
        """Whether `relative_risk` compares it with pills, and so multiplies `on_prep`."""
        dose_interval: Interval | None = None
        """The time that one dose covers. A user then stops only when his next dose is due."""

    counts = ("starts",)
    needs = ("hiv_testing", Need("prep", ERROR, "later"), after("prep_start"))
    provides = ()

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        running = [each for each in _products(config) if each in config.running]
        total = sum(config.sections[each].share.values.max() for each in running)
        if total > 1 + 1e-9 and name == running[-1]:
            yield f"share: those of {', '.join(running)} sum to {total:g}. Make them 1 at most."

    @classmethod
    def doubts(cls, name: str, config: Model) -> Iterable[str]:
        own, pills = config.sections[name], config.sections[config.provider("prep", name)]
        for key in ("hiv_test_interval", "sti_screening_interval", "review_interval"):
            if getattr(own, key) is None and getattr(pills, key, None) is not None:
                yield f"{key}: it is left out, so only the men on pills have such visits."

    @classmethod
    def product_number(cls, name: str, config: Model) -> int:
        return 1 + _products(config).index(name)

    @classmethod
    def selection_terms(cls, name: str, config: Model) -> Mapping[str, Term]:
        return {f"on_{name}": Term(lambda sim: _uses(sim, name))}

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        users, words = Stock(f"on {name}", lambda sim: _uses(sim, name)), name.replace("_", " ")
        yield headcount(f"{name}_users", f"Men on {words}", users)
        yield share(f"{name}_share", f"On {words}, of men on PrEP", users, men_with(ON_PREP))
        yield yearly(f"{name}_starts", f"PrEP starts on {words}", events("starts", name))

    def connect(self) -> None:
        super().connect()
        self._since = self.sim.store.array(f"{self.name}.since", int, (1,))

    def start(self) -> None:
        self._since[0] = self.sim.now
        men = self._on_pills(self.men(ON_PREP))
        self._put_on(men[self.lifetime_draw(men, "switching") < self.parameters.switching])

    def revise(self) -> None:
        self._put_on(np.flatnonzero(_uses(self.sim, self.name)))

    def wind_down(self) -> None:
        self.sim.world.prophylaxis["product"][_uses(self.sim, self.name)] = 0

    def step(self) -> None:
        # With the last step's starts, as a process that comes later may have made some.
        earliest = max(self.sim.now - 1, self._since[0] + 1)
        users = np.flatnonzero(self.sim.world.status & ON_PREP != 0)
        self._offer(users[self.sim.world.chart["prep_began_at"][users] >= earliest])
        self.run_kernel()

    def take_on(self, men: Array) -> None:
        self._offer(men)
        super().take_on(men)

    def enrol(self, men: Array) -> None:
        """Make this the product of men who have just started PrEP."""
        self._put_on(men)
        self.count("starts", men)

    def _on_pills(self, men: Array) -> Array:
        return men[self.has(men, ON_PREP) & (self.sim.world.prophylaxis["product"][men] == 0)]

    def _offer(self, men: Array) -> None:
        """Each start has one draw, which all products share out in their order."""
        sim, men = self.sim, self._on_pills(men)
        starts = sim.world.chart["prep_began_at"][men].astype(np.int64) << 32 | men
        draws = uniforms(stream_key(sim.seed, "choice of PrEP product"), starts)
        for name in _products(sim.config)[: self.number - 1]:
            if name in sim.config.running:
                draws -= self.value(sim.processes[name].parameters.share, men)
        self.enrol(men[draws < self.value(self.parameters.share, men)])

    def _put_on(self, men: Array) -> None:
        prophylaxis = self.sim.world.prophylaxis
        prophylaxis["product"][men] = self.number
        prophylaxis["hiv_risk"][men] = self.parameters.relative_risk
        prophylaxis["against_pills"][men] = self.parameters.against_pills


def _products(config: Model) -> list[str]:
    return [name for name, process in config.classes.items() if issubclass(process, PrepProduct)]


def _uses(sim: State, name: str) -> Array:
    is_his = sim.world.prophylaxis["product"] == sim.processes[name].number
    return is_his & (sim.world.status & ON_PREP != 0)
