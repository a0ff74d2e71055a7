"""What a process can need from the others, and provide to them."""

from collections.abc import Callable, Iterable
from typing import Any, Literal, NamedTuple

from ...errors import suggestion

ERROR, WARNING = "error", "warning"

# Each capability, as what its process does. A user's processes may agree on further names.
CAPABILITIES = {
    "ageing": "age men and let them leave",
    "arrivals": "bring in new men",
    "mortality": "give the background rate of death",
    "pairs": "keep the list of partners",
    "layers": "form pairs that have no sexual habits of their own",
    "cohort": "keep partnerships that are described by regressions",
    "new_partners": "add partnerships to the cohort",
    "outside_partners": "add partners from outside the population",
    "outside_infections": "give the infections of outside partners",
    "acts": "say what sex the pairs have",
    "initial_hiv": "infect men at the start",
    "hiv_introduction": "bring HIV into the population",
    "hiv_course": "follow the course of HIV",
    "hiv_transmission": "pass HIV between partners",
    "hiv_testing": "offer routine HIV tests",
    "hiv_tests": "test men for HIV",
    "art": "start and stop ART",
    "sti": "spread a bacterial STI",
    "sti_screening": "screen men for STIs",
    "sti_prophylaxis": "give doxy-PEP",
    "prep_indications": "say who is indicated for PrEP",
    "prep_start": "start men on PrEP",
    "prep": "follow up and stop PrEP",
}
# The usual measures, by the capability without which a model has none of them.
MEASURED_WITH = {
    "hiv_course": "hiv_prevalence|hiv_incidence|hiv_infections|aids_fraction",
    "hiv_testing": "diagnosed_.*|hiv_diagnos.*|living_diagnosed|deaths_diagnosed",
    "art": "linked_1m.*|ever_linked|in_care|on_art|art_users|suppressed.*",
    "sti": "(ng|ct)_(prevalence|incidence|diagnoses|infections)|sti_treated",
    "prep": "prep_use|prep_users|prep_starts|prep_prescribed",
    "prep_indications": "prep_coverage|prep_indicated",
}
# Those for which a process needs only the shared actions, so that a user's may provide them.
OPEN = ("initial_hiv", "hiv_introduction", "hiv_tests", "art", "prep_start", "prep")
# Those that two processes cannot share, and how grave it is if two try.
SOLE = dict.fromkeys(("ageing", "pairs", "acts", "outside_infections", "prep_indications"), WARNING)
SOLE |= {"hiv_course": ERROR, "art": ERROR, "sti_prophylaxis": ERROR}


class Need(NamedTuple):
    """A capability, and what to say if no other process provides it or one is out of place.

    In a process's `needs`, a bare name stands for ``Need(name)``: an earlier process must have it.
    """

    capability: str
    if_absent: str | None = ERROR
    place: Literal["earlier", "later"] | None = "earlier"  # Of its providers.
    if_misplaced: str = ERROR
    when: Callable[[Any, Any], Any] | None = None  # Of its parameters and the model.

    @classmethod
    def of(cls, declared: "str | Need") -> "Need":
        """Return the need that an entry of `needs` stands for."""
        return cls(declared) if isinstance(declared, str) else declared


def wants(capability: str, when: Callable[[Any, Any], Any] | None = None) -> Need:
    """Return a need without which the process runs, but not as it is meant to."""
    return Need(capability, WARNING, None, when=when)


def after(capability: str, gravity: str = WARNING, when: Any = None) -> Need:
    """Return the need to come after whichever processes have a capability."""
    return Need(capability, None, "earlier", gravity, when)


def before(capability: str, gravity: str = WARNING) -> Need:
    """Return the need to come before whichever processes have a capability."""
    return Need(capability, None, "later", gravity)


def unknown_names(key: str, named: Iterable[str], known: Iterable[str]) -> Iterable[str]:
    """Return a problem for each name under `key` that is not known."""
    known = list(known)
    for name in named:
        if name not in known:
            choices = ", ".join(known) or "this model has none"
            yield f"{key}: '{name}' is not a choice ({choices}). {suggestion(name, known)}"
