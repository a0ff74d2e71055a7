"""What look like slips in the code of Jenness et al. (2017), as we read EpiModelHIV at eb198fd.

They are here to explain the published figures. None of them is biology or a PrEP programme.
"""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from cascadefit.extend import (
    DIAGNOSED,
    HIV,
    ON_PREP,
    PREP_INDICATED,
    CustomSti,
    Probability,
    Process,
    Section,
)


class StiAsRun(CustomSti):
    """Transmission that depends on which man of a pair the code lists first.

    The first man is the one with HIV if just one has it, and otherwise the older.
    """

    def infects(
        self, sources: NDArray, exposed: NDArray, at_rectum: NDArray
    ) -> tuple[NDArray, NDArray]:
        has_hiv = self.has(sources, HIV)
        is_older = self.age(sources) > self.age(exposed)
        from_first = np.where(has_hiv != self.has(exposed, HIV), has_hiv, is_older)

        # A. The first man's rectal infection passes to his own urethra, if that is free.
        turns_back = from_first & ~at_rectum & ~self.is_infected(sources, at_rectum=False)
        # B. The first man is safe if he is infected at the site that the infection comes from.
        passes = from_first | ~self.is_infected(exposed, ~at_rectum)
        return np.where(turns_back, sources, exposed)[passes], at_rectum[passes]


class QuotaAsRun(Process):
    """PrEP topped up to a `coverage` of the men found indicated at a negative test.

    G. A man leaves that list only by stopping PrEP. One who is diagnosed without having started
    stays on it, so more of the others take PrEP than `coverage` says.
    """

    class Parameters(Section):
        coverage: Probability
        of: Literal["found_indicated"]

    state = {"is_listed": bool, "has_started": bool}
    needs = ("hiv_tests", "prep_indications")
    provides = ("prep_start",)

    def step(self) -> None:
        if not self.parameters.coverage:
            return
        is_listed, has_started = self.columns["is_listed"], self.columns["has_started"]
        started = np.flatnonzero(has_started)
        stopped = started[~self.has(started, ON_PREP)]
        is_listed[stopped] = has_started[stopped] = False
        tested = self.just_tested()
        is_listed[tested[self.has(tested, PREP_INDICATED)]] = True

        living = self.men()
        listed = living[is_listed[living]]
        is_user = self.has(listed, ON_PREP)
        candidates = listed[~is_user & ~self.has(listed, DIAGNOSED)]
        shortfall = self.parameters.coverage * len(listed) - is_user.sum()
        starting = candidates[self.draw(candidates) * len(candidates) < shortfall]
        has_started[starting] = True
        self.start_prep(starting)
