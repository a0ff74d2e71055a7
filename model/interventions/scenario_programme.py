"""An event or a programme: an action on a share of a group, on so many men, or to a coverage."""

import math
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

import numpy as np

from ..care.care_cascade import CareCascade
from ..measures.selection import Search, parse_selection, selection_problems
from ..prep.prep import Prep
from ..prep.prep_product import PrepProduct
from ..process import Process, provider_of
from ..runtime.compiling import Array
from ..schema.model import PROGRAMME_TOTALS, Model
from ..schema.needs import Need, unknown_names
from ..schema.parameters import Multiplier, Probability, Section
from ..state.actions import DISENGAGE, LINK, review_everyone
from ..state.flags import ALIVE, ART_BARRED, DIAGNOSED, ENGAGED, ON_ART, ON_PREP, PREP_BARRED
from ..state.world import NEVER

_IN_CARE = -1  # Stands for ENGAGED where the model has care apart from ART, and else for ON_ART.
_CARE_WORDS = ("on_art", "in_care", "out_of_care", "suppressed")


class Action(NamedTuple):
    """What a programme can do.

    It acts just after the process with the capability `follows`. It applies to the men who have the
    flags `among` and none of `unless`, and who lack the flag that it `gives` or have the one that
    it `takes`. `bar` keeps men from getting that flag.
    """

    follows: str
    among: int = 0
    unless: int = 0
    gives: int = 0
    takes: int = 0
    bar: int = 0


ACTIONS = {
    "test_for_hiv": Action("hiv_testing", unless=DIAGNOSED),
    "screen_for_stis": Action("sti"),
    "link_to_care": Action("art", among=DIAGNOSED, gives=_IN_CARE, bar=ART_BARRED),
    "leave_care": Action("art", takes=_IN_CARE, bar=ART_BARRED),
    "start_art": Action("art", among=DIAGNOSED, gives=ON_ART, bar=ART_BARRED),
    "stop_art": Action("art", takes=ON_ART, bar=ART_BARRED),
    "start_prep": Action("prep", unless=DIAGNOSED, gives=ON_PREP, bar=PREP_BARRED),
    "stop_prep": Action("prep", takes=ON_PREP, bar=PREP_BARRED),
}
PROGRESS = np.dtype(
    [
        ("began_at", "i8"),
        ("chance", "f8"),  # That of a man who meets `who` after the first step.
        ("owed", "f8"),  # The fraction of a man that is carried to the next step.
        ("first_coverage", "f8"),
        ("lacking", "f8"),  # The men whom it should have reached and could not find.
    ]
)


def _needed_for(capability: str) -> Callable[..., bool]:
    return lambda params, _: ACTIONS[params.action].follows == capability


class ScenarioProgramme(Process):
    """Takes one action on the men who are selected and to whom it can apply.

    Its numbers are exact but for rounding, and the men are chosen at random. docs/programmes.md
    describes the keys. `within` is in steps.
    """

    class Parameters(Section):
        action: Literal[tuple(ACTIONS)]  # type: ignore[valid-type]
        who: str = "everyone"
        share: list[Probability] | None = None  # Their product is the share.
        of: str | None = None
        men_a_year: Multiplier | None = None
        coverage: Probability | None = None
        within: int = 0
        ongoing: bool = False
        lasting: bool = False
        product: str | None = None

    state = {"is_considered": bool, "due_at": np.int32, "is_reached": bool}
    counts = ("reached",)
    needs = tuple(
        Need(each, when=_needed_for(each)) for each in sorted({x.follows for x in ACTIONS.values()})
    )

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        params = config.sections[name]
        action = ACTIONS[params.action]
        problems = [*selection_problems("who", params.who, config)]
        problems += selection_problems("of", params.of or "everyone", config)
        yield from problems
        if [params.share, params.men_a_year, params.coverage].count(None) != 2:
            yield "action: give it one of share, men_a_year and coverage."
        for key in ("of", "ongoing"):
            if getattr(params, key) and params.share is None:
                yield f"{key}: it goes with `share`. Remove it."
        if params.lasting and not action.takes:
            yield "lasting: only a loss can be lasting. To keep men on ART or PrEP, use `coverage`."
        products = [key for key, each in config.classes.items() if issubclass(each, PrepProduct)]
        if params.product is not None:
            if action.gives != ON_PREP:
                yield 'product: it goes with action = "start_prep". Remove it.'
            yield from unknown_names("product", [params.product], products)
            if name in config.running and params.product not in config.running:
                yield f"product: '{params.product}' must be added for as long as this lasts."
        if params.coverage is not None and not action.gives:
            yield "coverage: it is of care, ART or PrEP. Give this action a share or men_a_year."
        elif params.coverage is not None and not problems:
            on_prep = ("on_prep", *(f"on_{each}" for each in products))
            moved = on_prep if action.gives == ON_PREP else _CARE_WORDS
            for word in sorted(parse_selection(params.who, config).words.intersection(moved)):
                yield (
                    f"who: the action changes who is {word}, so the coverage would never be "
                    "reached. Leave that word out: `who` is all the men, covered or not."
                )

    def connect(self) -> None:
        super().connect()
        params, config = self.parameters, self.sim.config
        self.progress = self.sim.store.array(f"{self.name}.progress", PROGRESS, (1,))[0]
        self._who = Search(self.sim, self.name, params.who)
        self._has_care = any(issubclass(each, CareCascade) for each in config.classes.values())
        in_care = ENGAGED if self._has_care else ON_ART
        self._action = Action._make(in_care if x == _IN_CARE else x for x in ACTIONS[params.action])

    def start(self) -> None:
        self.progress["began_at"], self.progress["owed"] = self.sim.now, self._own_draw()

    def step(self) -> None:
        params = self.parameters
        if params.share is not None:
            men = self._due_of_share()
        else:
            men = self._due_of_number() if params.coverage is None else self._due_for_coverage()
        self.count("reached", men)
        self.columns["is_reached"][men] = True
        if params.lasting:
            men = np.flatnonzero(self.columns["is_reached"])
            self.sim.world.status[men[self.has(men, ALIVE)]] |= self._action.bar
            men = men[self.has(men, self._action.takes)]
        if len(men):
            getattr(self, f"_{params.action}")(men)

    def wind_down(self) -> None:
        if self.parameters.lasting and (is_barred := self.columns["is_reached"]).any():
            world = self.sim.world
            if self._action.bar == ART_BARRED:  # Those who never started are offered it again.
                self.sim.bind(review_everyone, world.care_reviews, ART_BARRED)()
            world.status[is_barred] &= ~np.uint32(self._action.bar)

    def _own_draw(self) -> float:
        """Return the draw by which its numbers are rounded up or down."""
        return float(self.draw(np.zeros(1, int), "rounding")[0])

    def _is_concerned(self) -> Array:
        """Return whether the action is for each man, whether or not he has what it gives."""
        wanted = self._action.among | self._action.takes
        return self.sim.world.status & (wanted | self._action.unless) == wanted

    def _can_apply(self) -> Array:
        gives, bar = self._action.gives, self._action.bar
        return self._is_concerned() & (self.sim.world.status & (gives and gives | bar) == 0)

    def _climb(self, lag: float = 0.0) -> float:
        """Return how far it is through `within`, from 0 to 1."""
        elapsed, within = self.sim.now - self.progress["began_at"] - lag, self.parameters.within
        return min(elapsed / within, 1.0) if within else 1.0

    def _some_of(self, men: Array, wanted: int) -> Array:
        """Return so many of these men, in a random order."""
        self.progress["lacking"] += max(wanted - len(men), 0)
        if wanted <= 0:
            return men[:0]
        draws = self.draw(men)
        lowest = np.argpartition(draws, wanted)[:wanted] if wanted < len(men) else slice(None)
        return men[lowest][np.argsort(draws[lowest])]

    def _due_of_share(self) -> Array:
        params, now, due_at = self.parameters, self.sim.now, self.columns["due_at"]
        is_first, steps = now == self.progress["began_at"] + 1, max(params.within, 1)
        if is_first or params.ongoing:
            men = self._who.men(self._can_apply() & ~self.columns["is_considered"])
            self.columns["is_considered"][men] = True
            if is_first:
                men = self._first_chosen(men)
                waits = (np.arange(len(men)) + self.progress["owed"]) / max(len(men), 1)
            else:
                men = men[self.lifetime_draw(men) < self.progress["chance"]]
                waits = self.lifetime_draw(men, "date")
            due_at[men] = now + (waits * steps).astype(int)
        due = np.flatnonzero(due_at == now)
        return due[self.has(due, ALIVE) & self._can_apply()[due]]

    def _first_chosen(self, men: Array) -> Array:
        share, among = math.prod(self.parameters.share), len(men)
        if self.parameters.of is not None:
            among = parse_selection(self.parameters.of, self.sim.config).of(self.sim).sum()
        self.progress["chance"] = share * among / len(men) if len(men) else share
        return self._some_of(men, int(share * among + self._own_draw()))

    def _due_of_number(self) -> Array:
        scale = self.sim.processes[PROGRAMME_TOTALS].men_for_each()
        each_step = self.parameters.men_a_year / scale / self.sim.config.steps_per_year
        wanted, self.progress["owed"] = divmod(
            self.progress["owed"] + each_step * self._climb(lag=0.5), 1
        )
        return self._some_of(self._who.men(self._can_apply()), int(wanted))

    def _due_for_coverage(self) -> Array:
        men = self._who.men(self._is_concerned())
        covered = int(self.has(men, self._action.gives).sum())
        if self.sim.now == self.progress["began_at"] + 1:
            self.progress["first_coverage"] = covered / max(len(men), 1)
        first = min(self.progress["first_coverage"], self.parameters.coverage)
        aim = first + (self.parameters.coverage - first) * self._climb()
        wanted = int(aim * len(men) + self.progress["owed"]) - covered
        return self._some_of(men[self._can_apply()[men]], wanted)

    def _test_for_hiv(self, men: Array) -> None:
        self.test_for_hiv(men, provider_of(self, "hiv_testing").parameters.window)

    def _screen_for_stis(self, men: Array) -> None:
        self.screen(men)

    def _link_to_care(self, men: Array) -> None:
        if self._has_care:
            self._act(LINK, men)
        else:
            self.start_art(men)

    def _leave_care(self, men: Array) -> None:
        self._stop_art(men)
        if self._has_care:
            self._act(DISENGAGE, men)

    def _start_art(self, men: Array) -> None:
        self.start_art(men)

    def _stop_art(self, men: Array) -> None:
        self.stop_art(men)
        if self.parameters.lasting:  # One who loses it as he first starts has never been treated.
            began_at = self.sim.world.chart["art_began_at"]
            began_at[men[began_at[men] == self.sim.now]] = NEVER

    def _start_prep(self, men: Array) -> None:
        self.start_prep(men)
        if self.parameters.product is not None:
            self.sim.processes[self.parameters.product].enrol(men)
        for process in self.sim.running():
            if isinstance(process, Prep):
                process.take_on(men)

    def _stop_prep(self, men: Array) -> None:
        self.stop_prep(men)
