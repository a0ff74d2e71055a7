"""Measures of the bacterial STIs that have a rectal and a urethral flag."""

from collections.abc import Iterable, Sequence

from ..measures.ratios import (
    PER_100_PERSON_YEARS,
    Measure,
    Ratio,
    Stock,
    events,
    incidence,
    men_with,
    share,
    yearly,
)
from ..runtime.compiling import Array
from ..schema.model import Model
from ..state.flags import FIRST_RECTAL, RECTAL_TO_URETHRAL
from ..state.state import State


def sti_measures(
    name: str, config: Model, rectal: int, pathogens: Sequence[str]
) -> Iterable[Measure]:
    """Return the measures of one pathogen, and with the first pathogen those of all together."""
    label = config.sections[name].label or name.upper()
    flags = {"rectal": rectal, "urethral": rectal << RECTAL_TO_URETHRAL}
    parts = {
        site: (events(f"{site}_infections", name), men_with(without=flag))
        for site, flag in flags.items()
    }
    infections, at_risk = zip(*parts.values(), strict=True)
    infected = Stock(f"{name} infected", lambda sim: sim.world.status & sum(flags.values()) > 0)

    yield incidence(f"{name}_incidence", f"{label} incidence", *parts.values())
    yield Measure(
        f"{name}_incidence_per_site",
        f"{label} incidence per site at risk",
        "rate",
        (Ratio(infections, at_risk),),
        100.0,
        PER_100_PERSON_YEARS,
    )
    yield share(f"{name}_prevalence", f"{label} prevalence", infected, men_with())
    yield yearly(f"{name}_infections", f"{label} infections", *infections)
    for site, flag in flags.items():
        yield incidence(f"{name}_incidence.{site}", f"{label} incidence, {site}", parts[site])
        yield share(
            f"{name}_prevalence.{site}", f"{label} prevalence, {site}", men_with(flag), men_with()
        )
    if name == pathogens[0]:
        yield share(
            "sti_treated",
            "Under treatment, of men with an STI",
            Stock("under treatment", lambda sim: _cases(sim, pathogens, only_treated=True)),
            Stock("sti cases", lambda sim: _cases(sim, pathogens, only_treated=False)),
        )


def _cases(sim: State, pathogens: Sequence[str], *, only_treated: bool) -> Array:
    """Count, for each man, the pathogens that he carries or is being treated for."""
    cases = 0 * sim.world.status
    for number, name in enumerate(pathogens):
        rectal = sim.world.status & (FIRST_RECTAL << number) > 0
        urethral = sim.world.status & (FIRST_RECTAL << number + RECTAL_TO_URETHRAL) > 0
        if only_treated:
            treated = sim.processes[name].columns["cases"]["treated"]
            rectal, urethral = rectal & treated[:, 0], urethral & treated[:, 1]
        cases += rectal | urethral
    return cases
