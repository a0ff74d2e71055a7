"""An STI that a user's subclass can give rules of its own."""

import numpy as np

from ...errors import InputError
from ..partnerships.exposure import Sex
from ..runtime.compiling import Array, Record, Step, kernel
from ..state.flags import RECTAL, SITE_FLAGS, URETHRAL
from ..state.world import World
from .cases import Cases
from .sti import Sti, finish_step, list_exposures


class CustomSti(Sti):
    """An `sti` whose transmissions in anal sex go through `infects` before they take effect.

    Derive from it, and name your class as the table's `kind`. It has the keys of `sti`.
    """

    def infects(self, sources: Array, exposed: Array, at_rectum: Array) -> tuple[Array, Array]:
        """Return the men who are infected in this step, and for each whether it is at the rectum.

        The arguments have an entry for each transmission that `sti` would make. It is from a
        urethra if `at_rectum`, and otherwise from a rectum to a urethra.
        """
        return exposed, at_rectum

    def is_infected(self, men: Array, at_rectum: Array | bool) -> Array:
        """Return whether each of these men has this STI at the rectum, or else at the urethra."""
        flags = np.where(at_rectum, SITE_FLAGS[RECTAL], SITE_FLAGS[URETHRAL])
        return self.sim.world.status[men] & flags << self._cases.rules["number"] != 0

    def bind_kernels(self, sex: Sex, sources: Array) -> Step:
        self._sources, self._exposures = sources, sex.shortlist
        self._count = np.zeros(1, np.int64)
        self._list = self.bind(_list, self._cases, sex, sources, pharynx=self._pharynx)
        return self.bind(_finish, self._cases, sex, self._count, pharynx=self._pharynx)

    def step(self) -> None:
        self._count[0] = count = self._list()
        if count:
            listed = self._exposures[:count].astype(np.intp)
            sources = self._sources[:count].astype(np.intp)
            men, at_rectum = self.infects(sources, listed >> 1, listed & 1 == RECTAL)
            slots = np.asarray(men, np.intp)
            if len(slots) > count or (slots.view(np.uintp) >= self.sim.store.slots).any():
                raise InputError(
                    f"{self.name}: infects must return men's slots, and no more than it was given."
                )
            self._count[0] = len(slots)
            self._exposures[: len(slots)] = 2 * slots + np.where(at_rectum, RECTAL, URETHRAL)
        self.run_kernel()


@kernel
def _list(world: World, params: Record, sti: Cases, sex: Sex, sources: Array) -> int:
    return list_exposures(world, params, sti, sex, sources)


@kernel
def _finish(world: World, params: Record, sti: Cases, sex: Sex, count: Array) -> None:
    finish_step(world, params, sti, sex, count[0])
