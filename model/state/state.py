"""A run in progress, as its processes and measures see it."""

from typing import Any

from ..runtime.balance import GROUP, NO_BALANCE
from ..runtime.compiling import Array, Prepared, Step, bind
from ..schema.model import SUBGROUP_VALUES, Model
from .store import Store
from .world import open_world

_BALANCE = "balance of "


class State:
    """A store of arrays and the processes that are connected to it. `Simulation` starts one.

    Attributes
    ----------
    world
        The arrays that all processes share.
    processes
        By name, in order.
    previous
        The config before the last change, for `Process.revise`.
    reduced_noise
        Whether draws are balanced (see `runtime.balance`). The store keeps it, for copies.
    """

    def __init__(self, config: Model, seed: int, store: Store, reduced_noise: bool = False) -> None:
        self.config, self.previous, self.seed, self.store = config, config, seed, store
        self.reduced_noise = bool(store.array("reduced_noise", bool, (1,), reduced_noise)[0])
        self._has_ended_balance = store.array("has_ended_balance", bool, (1,))
        self.processes: dict[str, Any] = {
            name: process(name, self) for name, process in config.classes.items()
        }
        self._active: list[Any] = []
        self._actions: list[Step] = []
        self.connect()

    @property
    def now(self) -> int:
        """The current step: 0 at the start."""
        return int(self._step[0])

    def running(self) -> list[Any]:
        """Return the processes in order, without those that wait for a scenario to start them."""
        return [self.processes[name] for name in self.config.running]

    def parameters_of(self, name: str) -> Any:
        """Return a process's table of the model, with any values that differ for subgroups."""
        section, by_subgroup = self.config.sections[name], self.processes.get(SUBGROUP_VALUES)
        return by_subgroup.adapted(name, section) if by_subgroup else section

    def connect(self) -> None:
        """Have every process take up its arrays, as it must after the store has grown."""
        strata = len(self.config.races) * len(self.config.attributes["age"].levels)
        strata <<= len(self.config.subgroups)
        self.world = open_world(self.store, strata, len(self.config.providers("sti")))
        self._prepared_world = Prepared(self.world)
        self._step = self.world.clock["step"]
        for process in self.processes.values():
            process.connect()
        self._list_actions()

    def balance(self, name: str, groups: int) -> Array:
        """Return the state of the balanced draws of this name. An ordinary run has none."""
        if not self.reduced_noise:
            return NO_BALANCE
        blank = (0.0, 0.0, 0.0, self._has_ended_balance[0])
        return self.store.array(_BALANCE + name, GROUP, (groups,), blank)

    def end_balance(self) -> None:
        """Draw independently from now on, but go on counting probabilities in place of events.

        Call it where scenarios begin. Their shortfalls would differ, and so would unpair them.
        """
        self._has_ended_balance[0] = True
        for name, groups in self.store.arrays.items():
            if name.startswith(_BALANCE):
                groups["shortfall"], groups["is_free"] = 0.0, True

    def bind(self, kernel: Any, *arguments: Any) -> Step:
        """Bind ``kernel(world, *arguments)``."""
        return bind(kernel, self._prepared_world, *arguments)

    def run_to(self, last_step: int) -> None:
        """Run every process, in order, for each step up to `last_step`."""
        clock, actions = self._step, self._actions
        while self.now < last_step:
            begins = {process: process.first_step() for process in self.running()}
            first = self.now + 1
            until = min([last_step + 1, *(step for step in begins.values() if step > first)])
            self._active = [process for process, step in begins.items() if step <= first]
            self._list_actions()
            for step in range(first, until):
                clock[0] = step
                for action in actions:
                    action()

    def _list_actions(self) -> None:
        # In place, because a process that enlarges the store does so in the middle of a step.
        by_subgroup = self.processes.get(SUBGROUP_VALUES)
        self._actions[:] = [
            by_subgroup.action_of(each) if by_subgroup else each.action() for each in self._active
        ]
