"""The base of every process."""

import weakref
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import DTypeLike

from ..errors import InputError, suggestion
from .measures.ratios import Measure, men_with
from .measures.selection import Term
from .runtime.chance import stream_key, uniforms
from .runtime.compiling import Array, Step
from .schema.attributes import Table
from .schema.model import Model
from .schema.needs import Need, unknown_names
from .schema.packing import pack
from .schema.parameters import Section
from .state.actions import INFECT, SCREEN, START_ART, START_PREP, STOP_ART, STOP_PREP, TEST, act_on
from .state.events import GROUPS_IN_A_RACE, ask_each
from .state.pairs import Pairs
from .state.state import State
from .state.world import NEVER


class Process:
    """One mechanism of the model, which acts once a step.

    A subclass declares its `Parameters`, the `state` that it keeps for each man and the events
    that it `counts`, and defines `step`. It keeps nothing else between steps, so that a
    simulation can be copied and saved.

    Attributes
    ----------
    parameters
        Its validated table of model.toml, with rates and durations in steps.
    columns
        An array for each entry of `state`, indexed by slot. A new man starts at zero.
    sim
        The simulation. `sim.world` holds the shared state and `sim.now` is the current step.
    """

    Parameters: ClassVar[type[Section]] = Section
    state: ClassVar[Mapping[str, DTypeLike]] = {}
    counts: ClassVar[tuple[str, ...]] = ()
    needs: ClassVar[tuple[str | Need, ...]] = ()  # Capabilities that earlier processes must have.
    provides: ClassVar[tuple[str, ...]] = ()
    follows: ClassVar[tuple[str, ...]] = ()  # Needs, by the names of processes.
    precedes: ClassVar[tuple[str, ...]] = ()  # Kinds of process that must not come earlier.
    duty: ClassVar[str] = ""  # What no second process may also do.
    fixed: ClassVar[tuple[str, ...]] = ()  # Patterns of keys that a scenario cannot change.
    # Patterns of the keys that act only as a man enters, so that a change reaches only new men.
    at_entry: ClassVar[tuple[str, ...]] = ()
    # Patterns of the tables that it reads for each man as it acts, which a scenario can therefore
    # change for a subgroup. Every table of a user's own process is taken to be one.
    read_by_man: ClassVar[tuple[str, ...]] = ()

    def __init__(self, name: str, sim: State) -> None:
        self.name = name
        # Weak, so that a finished simulation frees its arrays at once.
        self.sim: State = weakref.proxy(sim)
        self.stream = stream_key(sim.seed, name)

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        """Return what this process offers to measure."""
        return ()

    @classmethod
    def selection_terms(cls, name: str, config: Model) -> Mapping[str, Term]:
        """Return the words that this process adds to those by which men can be selected."""
        return {}

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        """Return conflicts with the rest of the model, each as ``key: problem and fix``."""
        return ()

    @classmethod
    def doubts(cls, name: str, config: Model) -> Iterable[str]:
        """Return, in the same form, what would run but not do what its author expects."""
        return ()

    @classmethod
    def structure(cls, name: str, config: Model) -> object:
        """Return whatever gives this process's state its meaning, and so cannot change in a run."""
        return None

    def connect(self) -> None:
        """Take up parameters and arrays. Called first, and whenever either has been replaced."""
        store = self.sim.store
        self.parameters: Any = self.sim.parameters_of(self.name)
        self.columns = {
            key: store.column(f"{self.name}.{key}", dtype) for key, dtype in self.state.items()
        }
        shape = (len(self.counts), self.sim.world.tally.shape[1])
        self.tally = store.array(f"{self.name}.tally", np.int64, shape)

    def draw_ahead(self, men: Array) -> None:
        """Prepare men who wait to enter, perhaps years from now. `enter` is simpler to use.

        They are not alive yet, and it is called for them again if their arrivals change.
        """

    def enter(self, men: Array) -> None:
        """Act on men in the step in which they enter, and on the first men before `start`."""

    def start(self) -> None:
        """Set the initial conditions, once the first men have entered."""

    def revise(self) -> None:
        """Bring what was scheduled into line with parameters that have just changed.

        A change acts from now on, and leaves alone whatever it does not concern.
        """

    def wind_down(self) -> None:
        """Undo what must not outlast the process, when a scenario that added it ends it."""

    def step(self) -> None:
        """Act for one step."""
        raise NotImplementedError(f"{type(self).__name__} must define step()")

    def first_step(self) -> int:
        """Return the first step at which `step` needs to be called."""
        return 1

    def action(self) -> Step:
        """Return what the simulation calls at each step."""
        return self.step

    def men(self, flags: int = 0, without: int = 0) -> Array:
        """Return the slots of the living men who have all of `flags` and none of `without`."""
        return np.flatnonzero(men_with(flags, without).of(self.sim))

    def has(self, men: Array, flags: int) -> Array:
        """Return whether each of these men has all of `flags`."""
        return self.sim.world.status[men] & flags == flags

    def age(self, men: Array) -> Array:
        """Return each of these men's age in years."""
        return (self.sim.now - self.sim.world.men["born_at"][men]) / self.sim.config.steps_per_year

    def just_tested(self) -> Array:
        """Return the slots of the men who have had an HIV test so far in this step."""
        return np.flatnonzero(self.sim.world.chart["tested_at"] == self.sim.now)

    def pairs(self, *layers: str) -> Pairs:
        """Return this step's pairs in the named layers, or in all. It `needs` "pairs"."""
        if "pairs" not in self.needs:
            raise InputError(f'{self.name} asks for pairs. Give its class needs = ("pairs",).')
        known = self.sim.config.layers(self.name)
        for problem in unknown_names("pairs", layers, known):
            raise InputError(f"{self.name}.{problem}")
        return provider_of(self, "pairs").pairs_in(layers or known)

    def draw(self, men: Array, purpose: str = "") -> Array:
        """Return a uniform draw for each of these slots, new at each step and for each purpose.

        Two calls in one step give a man the same number, unless they name different purposes.
        """
        return uniforms(stream_key(self.stream, f"{purpose}@{self.sim.now}"), _slots(self, men))

    def choose(self, men: Array, probability: Array | float, purpose: str = "") -> Array:
        """Return those of these slots to whom an event happens, each with his `probability`.

        In an ordinary run they are ``men[self.draw(men, purpose) < probability]``. A reduced-noise
        run also keeps their number near its expectation, within groups of like men.
        """
        men, draws = np.asarray(men, np.intp), self.draw(men, purpose)
        if not self.sim.reduced_noise:
            return men[draws < probability]
        slots = np.arange(self.sim.store.slots)[
            men
        ].ravel()  # Raises on a slot that does not exist.
        each, found = np.full(men.shape, probability, float).ravel(), np.empty(men.size, bool)
        self.sim.bind(ask_each, self.balance(purpose), slots, each, draws.ravel(), found)()
        return slots[found]

    def balance(self, event: str = "") -> Array:
        """Return the state of the balanced draws of one kind of event. See `runtime.balance`."""
        return self.sim.balance(
            f"{self.name}.{event}", GROUPS_IN_A_RACE * len(self.sim.config.races)
        )

    def lifetime_draw(self, men: Array, purpose: str = "") -> Array:
        """Return a uniform draw for the man in each of these slots, the same all his life.

        Each trait needs a purpose of its own, or two traits have the same number.
        """
        return uniforms(stream_key(self.stream, purpose), self.sim.world.men["identity"][men])

    def count(self, event: str, men: Array) -> None:
        """Count one of `counts` for each of these slots."""
        np.add.at(self.counted(event), self.sim.world.men["stratum"][men], 1)

    def counted(self, event: str) -> Array:
        """Return the number of such events so far in each stratum."""
        if event not in self.counts:
            hint = suggestion(event, self.counts) if self.counts else "Add it there."
            raise InputError(f"{self.name} counts '{event}', which is not in its `counts`. {hint}")
        return self.tally[self.counts.index(event)]

    def value(self, table: Table, men: Array) -> Array:
        """Return each man's value of a parameter that may depend on his attributes."""
        return table.for_men(self.sim.world.men.take(_slots(self, men)))

    def infect(self, men: Array) -> None:
        """Give these men HIV."""
        self._act(INFECT, men)

    def test_for_hiv(self, men: Array, window: float = 0.0) -> None:
        """Test these men. An infection younger than `window` steps is missed."""
        self._act(TEST, men, window)

    def start_art(self, men: Array) -> None:
        """Start or restart ART for those of these men who are diagnosed."""
        self._act(START_ART, men)

    def stop_art(self, men: Array) -> None:
        """Take these men off ART."""
        self._act(STOP_ART, men)

    def start_prep(self, men: Array) -> None:
        """Start PrEP for those of these men who are not diagnosed."""
        self._act(START_PREP, men)

    def stop_prep(self, men: Array) -> None:
        """Take these men off PrEP."""
        self._act(STOP_PREP, men)

    def screen(self, men: Array) -> None:
        """Test these men at every site. Each STI treats what is found when it next runs."""
        self._act(SCREEN, men)

    def _act(self, action: int, men: Array, window: float = 0.0) -> None:
        slots = np.arange(self.sim.store.slots)[men]  # Raises on a slot that does not exist.
        if slots.size:
            self.sim.bind(act_on, slots.ravel(), action, float(window))()


def _slots(process: Process, men: Array) -> Array:
    """Refuse a mask where NumPy would take it for the slots 0 and 1."""
    if np.asarray(men).dtype == bool:
        raise InputError(f"{process.name} gives a mask in place of men. Use np.flatnonzero(mask).")
    return men


def provider_of(process: Process, capability: str) -> Any:
    """Return the process on which this one draws for a capability."""
    return process.sim.processes[process.sim.config.provider(capability, process.name)]


class SteplessProcess(Process):
    """A process that sets things up, and has nothing to do at each step."""

    def first_step(self) -> int:
        return -NEVER


class CompiledProcess(Process):
    """A process whose step is one call of a kernel, which `bind_step` supplies."""

    def connect(self) -> None:
        super().connect()
        self.run_kernel = self.bind_step()

    def bind_step(self) -> Step:
        """Return the call that makes one step, usually from `bind`."""
        raise NotImplementedError

    def bind(self, kernel: Any, *arrays: Any, **extra: Any) -> Step:
        """Bind ``kernel(world, params, *arrays)``.

        `params` is a record of the parameters, the `stream` key and any keywords given here.
        """
        return self.sim.bind(kernel, pack(self.parameters, stream=self.stream, **extra), *arrays)

    def step(self) -> None:
        self.run_kernel()

    def action(self) -> Step:
        return self.run_kernel if type(self).step is CompiledProcess.step else self.step
