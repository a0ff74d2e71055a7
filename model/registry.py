"""Finding the class of a process from its name in model.toml."""

import re
import sys
import types
from collections.abc import Mapping
from functools import cache
from hashlib import sha256
from importlib import import_module
from typing import Any

from ..errors import suggestion
from .process import Process
from .schema.model import PARTNER_HISTORY, PROGRAMME, PROGRAMME_TOTALS, SUBGROUP_VALUES, SUBGROUPS

# The bundled processes by folder. Module ``hiv_testing`` holds class ``HivTesting``.
_BY_FOLDER = {
    "demography": "ageing arrivals replenishment migration mortality initial_ages late_entry "
    "redrawing",
    "partnerships": "acts contacts",
    "partnerships.fitted": "networks",
    "partnerships.search": "partner_search",
    "partnerships.cohort": "partnerships outside_partners outside_pools pair_formation",
    "hiv": "initial_hiv hiv_seeding hiv_importation viral_load hiv_stages cd4 "
    "hiv_transmission contact_hiv partnership_hiv incidence_to_date",
    "care": "hiv_testing art art_adherence care_cascade deferred_art",
    "sti": "sti contact_sti single_site_sti sti_screening clinic_visits site_testing doxy_pep",
    "prep": "prep prep_product prep_uptake prep_quota prep_entry prep_indications prep_eligibility",
}
BUNDLED = {kind: folder for folder, kinds in _BY_FOLDER.items() for kind in kinds.split()}
# Those that only scenarios add. Each is the module of its name, with _ for the space.
_OF_SCENARIOS = (PARTNER_HISTORY, PROGRAMME, PROGRAMME_TOTALS, SUBGROUP_VALUES, SUBGROUPS)
_USER_PROCESS = re.compile(r"(?P<file>.+\.py):(?P<name>\w+)")


def user_files(raw: Mapping[str, Any]) -> list[str]:
    """Return the Python files that `processes` or a `kind` names, as in ``"mine.py:Outreach"``."""
    entries = raw.get("processes")
    kinds = [table.get("kind") for table in raw.values() if isinstance(table, dict)]
    named = [*(entries if isinstance(entries, list) else ()), *kinds]
    matches = (_USER_PROCESS.fullmatch(str(each)) for each in named)
    return list(dict.fromkeys(match["file"] for match in matches if match))


def section_name(entry: str) -> str:
    """Return the table of model.toml that holds the parameters of an entry of `processes`."""
    if match := _USER_PROCESS.fullmatch(entry):
        return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", match["name"]).lower()
    return entry


def find_process(kind: str, code: Mapping[str, str]) -> type[Process]:
    """Return a bundled class, or one from a user's file in `code`. Raises ValueError."""
    if match := _USER_PROCESS.fullmatch(kind):
        if match["file"] not in code:
            raise ValueError(f"{match['file']} was not found. Put it beside the study's files")
        found = getattr(_load(match["file"], code[match["file"]]), match["name"], None)
        if not (isinstance(found, type) and issubclass(found, Process)):
            raise ValueError(f"{match['file']} has no class {match['name']} derived from Process")
        return found
    if kind not in BUNDLED and kind not in _OF_SCENARIOS:
        raise ValueError(f"there is no process '{kind}'. {suggestion(kind, BUNDLED)}")
    folder, stem = BUNDLED.get(kind, "interventions"), kind.replace(" ", "_")
    return getattr(import_module(f".{folder}.{stem}", __package__), stem.title().replace("_", ""))


def is_own(process: type[Process]) -> bool:
    """Return whether a process is a user's, and not a bundled one."""
    return not process.__module__.startswith(f"{__package__}.")


@cache
def _load(file: str, text: str) -> types.ModuleType:
    module = types.ModuleType(f"cascadefit_process_{sha256(text.encode()).hexdigest()[:12]}")
    sys.modules[module.__name__] = module
    try:
        exec(compile(text, file, "exec"), module.__dict__)
    except Exception as error:
        raise ValueError(f"{file} could not be run: {type(error).__name__}: {error}") from None
    return module
