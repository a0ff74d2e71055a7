"""What the processes that spread a bacterial STI have in common, and their measures."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import DTypeLike

from ..measures.ratios import (
    Measure,
    Summed,
    events,
    incidence,
    men_with,
    men_with_any,
    pooled_rate,
    share,
    yearly,
)
from ..process import CompiledProcess
from ..runtime.chance import stream_key
from ..runtime.compiling import Array, Prepared, kernel
from ..schema.model import Model
from ..schema.packing import pack
from ..schema.parameters import Probability, Section
from ..state.flags import FIRST_STI, HIV, MOST_PATHOGENS, PHARYNGEAL, SITE_FLAGS, SITES
from ..state.state import State
from ..state.world import World, flagged
from .cases import CASE, Cases, is_under_treatment


class BySite(Section):
    rectal: Probability
    """At the rectum."""
    urethral: Probability
    """At the urethra."""


class Pathogen(CompiledProcess):
    """A bacterial STI that passes in the acts of any pairs, and leaves no immunity.

    Its place among such processes is its number, which decides its flags.
    """

    state: ClassVar[Mapping[str, DTypeLike]] = {"cases": CASE}
    counts = (*(f"{site}_infections" for site in SITES), "diagnoses")
    needs = ("acts",)
    provides = ("sti",)
    shields_other_sites = False  # Whether incidence is among men who are free at every site.

    @classmethod
    def sites(cls, params: Any) -> Sequence[int]:
        """Return the sites that it can infect: by default, all but the pharynx."""
        return range(PHARYNGEAL)

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        if config.providers("sti").index(name) >= MOST_PATHOGENS:
            yield f"kind: a model may have {MOST_PATHOGENS} STIs at most."

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        params, number = config.sections[name], config.providers("sti").index(name)
        label, anywhere, everyone = params.label or name.upper(), FIRST_STI << number, men_with()
        parts = []
        for site in cls.sites(params):
            word, flag = SITES[site], SITE_FLAGS[site] << number
            flow = events(f"{word}_infections", name)
            parts.append((flow, men_with(without=anywhere if cls.shields_other_sites else flag)))
            yield incidence(f"{name}_incidence.{word}", f"{label} incidence, {word}", parts[-1])
            here = men_with(flag)
            yield share(f"{name}_prevalence.{word}", f"{label} prevalence, {word}", here, everyone)
            if PHARYNGEAL in cls.sites(params):
                yield yearly(f"{name}_infections.{word}", f"{label} infections, {word}", flow)
        flows, at_risk = zip(*parts, strict=True)
        infected, both = men_with_any(anywhere), men_with_any(anywhere, HIV)
        yield incidence(f"{name}_incidence", f"{label} incidence", *parts)
        words = f"{label} incidence per site at risk"
        yield pooled_rate(f"{name}_incidence_per_site", words, flows, at_risk)
        yield share(f"{name}_prevalence", f"{label} prevalence", infected, everyone)
        yield yearly(f"{name}_infections", f"{label} infections", *flows)
        yield yearly(f"{name}_diagnoses", f"{label} diagnoses", events("diagnoses", name))
        yield share(f"{name}_hiv_prevalence", f"With both {label} and HIV", both, everyone)
        treated = Summed("under treatment", _count_cases, rows=(1,))
        cases = Summed("sti cases", _count_cases, rows=(0, 1))
        yield share("sti_treated", "Under treatment, of men with an STI", treated, cases)

    def open_cases(self, cure_takes: float, **rules: float) -> Cases:
        """Return the cases, with their rules.

        A cure takes so many steps from `head_start` steps before the diagnosis; if `is_geometric`
        that is the mean of one draw, or of one `by_site`. A test misses an infection younger than
        `window` steps, and `if_found` is the chance that one which it finds is treated.
        """
        number = self.sim.config.providers("sti").index(self.name)
        stream = stream_key(self.stream, "care")
        usual = {"is_geometric": False, "by_site": False, "head_start": 0, "window": 0}
        rules = usual | {"if_found": 1.0} | rules
        rules["has_prophylaxis"] = bool(self.sim.config.providers("sti_prophylaxis"))
        record = pack(None, stream=stream, number=number, cure_takes=float(cure_takes), **rules)
        cases = Cases(record, self.columns["cases"], self.sim.world.sti_reviews[number], self.tally)
        self.sti_cases = Prepared(cases)
        return cases


def _count_cases(sim: State) -> Array:
    """Count, by stratum, the STIs that are not under treatment, and below them those that are."""
    cases = np.zeros((2, sim.world.tally.shape[1]), np.int64)
    for name in sim.config.providers("sti"):
        sim.bind(_add_cases, sim.processes[name].sti_cases, cases)()
    return cases


@kernel
def _add_cases(world: World, sti: Cases, cases: Array) -> None:
    for man in flagged(world, FIRST_STI << sti.rules.number):
        cases[np.uint8(is_under_treatment(world, sti, man)), world.men[man].stratum] += 1


def screening_rate(config: Model) -> Measure:
    """Return the rate of the screenings that all routine programmes count."""
    flows = [events("screenings", name) for name in config.providers("sti_screening")]
    return pooled_rate("sti_screening_rate", "Routine STI screenings", flows, [men_with()])
