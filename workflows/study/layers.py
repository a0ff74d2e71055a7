"""Find a study, and merge it over the studies that it extends."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...diagnostic import Diagnostic
from ...errors import InputError, suggestion
from ...files import beside
from ...messages import quoted
from ...toml_files import read_toml
from ...validation import validated
from .schema import FORMAT_VERSION, StudyFile

BUNDLED = Path(__file__).parent.parent / "studies"
STUDY_FILE = "study.toml"
MAX_EXTENDS = 10
OPTION = Path("--set")  # The origin of values from the command line.
ALWAYS_OWN = ("title", "description")
REPLACED_WHOLE = (
    *("citation", "model", "simulator", "files", "targets", "scenarios", "seed"),
    *("series", "other_races"),
)


def bundled_names() -> list[str]:
    """Return the names of the studies that come with the package."""
    return sorted(file.parent.name for file in BUNDLED.glob(f"*/{STUDY_FILE}"))


def find_study(study: str | Path, extended_by: Path | None = None) -> Path:
    """Return the study file that a folder, a file or a bundled name stands for."""
    path = beside(extended_by, str(study)) if extended_by else Path(os.path.expanduser(study))
    file = path / STUDY_FILE if os.path.isdir(path) else path
    # A folder named "atlanta" may extend the bundled study of that name.
    if os.path.isfile(file) and not (extended_by and file.samefile(extended_by)):
        _refuse_part_of_study(file)
        return file
    name = str(study).strip().lower()
    if name in bundled_names():
        return BUNDLED / name / STUDY_FILE
    if os.path.isfile(file):
        return file
    if os.path.isfile(path / "run.json"):
        raise InputError(
            f"{path} is a run, and holds no {STUDY_FILE}. Give the study's own name or folder. "
            "In Python, the study saved in a run is open_run(folder).study."
        )
    if os.path.isdir(path):
        raise InputError(
            f"{path} holds no {STUDY_FILE}. Start a study with `cascadefit init DIR --from STUDY`."
        )
    raise InputError(
        f"{quoted(str(study), 200)} is not a bundled study, a folder or a file. "
        f"{suggestion(name, bundled_names())}"
    )


def _refuse_part_of_study(file: Path) -> None:
    """Refuse the model, simulator, scenarios or table that the study.toml beside it names."""
    if file.name == STUDY_FILE:
        return
    try:
        whole = read_toml(file.with_name(STUDY_FILE))
    except InputError:
        return
    for key in ("model", "simulator", "scenarios", "targets"):
        if key == "targets" and file.suffix == ".toml":
            continue  # One study may take its targets from another.
        if str(whole.get(key)).partition(":")[0] == file.name:
            raise InputError(
                f"{file} holds only the {key} of a study. Give the whole study: "
                f"{file.with_name(STUDY_FILE)}"
            )


@dataclass(frozen=True)
class Entry:
    """A value, and the file or the option that gave it."""

    value: Any
    origin: Path


@dataclass
class Merged:
    """A study's keys after inheritance. The tables are keyed by dotted path."""

    file: Path
    top: dict[str, Entry] = field(default_factory=dict)
    tables: dict[str, dict[str, Entry]] = field(default_factory=dict)

    def get(self, key: str, default: Any = None) -> Any:
        """Return the value of a top-level key."""
        return self.top[key].value if key in self.top else default

    def table(self, name: str) -> dict[str, Entry]:
        """Return a table, which may be changed in place."""
        return self.tables.setdefault(name, {})

    def update(self, name: str, values: Mapping[str, Any], origin: Path) -> None:
        """Lay `values` over a table."""
        is_leaf = _is_prior if name == "priors" else None
        for path, value in flatten(values, f"{origin}: {name}", is_leaf).items():
            self.put(name, path, Entry(value, origin))

    def put(self, name: str, path: str, entry: Entry) -> None:
        """Set one value. That of ``[calibration]`` goes last, so its order says what came later."""
        if name == "calibration":
            self.table(name).pop(path, None)
        self.table(name)[path] = entry


def flatten(
    table: Mapping[str, Any], place: str, is_leaf: Callable[[dict], bool] | None = None
) -> dict[str, Any]:
    """Key nested tables by dotted path, so that ``a.b = 1`` and ``"a.b" = 1`` mean the same."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        key = key.strip()
        found = {key: value}
        if isinstance(value, dict) and value and not (is_leaf and is_leaf(value)):
            inner = flatten(value, f"{place}.{key}", is_leaf)
            found = {f"{key}.{path}": leaf for path, leaf in inner.items()}
        if repeated := found.keys() & flat.keys():
            raise InputError(f"{place}: {min(repeated)} is given twice. Keep one.")
        flat |= found
    return flat


def nested(table: Mapping[str, Entry]) -> dict[str, Any]:
    """Undo `flatten`."""
    result: dict[str, Any] = {}
    for path, entry in table.items():
        *parents, key = path.split(".")
        inner = result
        for parent in parents:
            if not isinstance(inner.get(parent), dict):
                inner[parent] = {}
            inner = inner[parent]
        inner[key] = entry.value
    return result


def _is_prior(table: dict) -> bool:
    return (
        "sets" in table
        or "multivariate_normal" in table
        or not all(isinstance(value, dict) or value is False for value in table.values())
    )


def read_study_file(file: Path, notes: list[Diagnostic]) -> StudyFile:
    """Read and validate one study.toml."""
    document = read_toml(file, notes)
    version = document.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{file}: format_version is {version}, and this cascadefit reads {FORMAT_VERSION}. "
            "Upgrade cascadefit."
        )
    study = validated(StudyFile, document, f"{file}: ", StudyFile.model_fields)
    if study.model and study.simulator:
        raise InputError(f"{file}: give either `model` or `simulator`, not both.")
    return study


def read_chain(file: Path, notes: list[Diagnostic]) -> list[tuple[Path, StudyFile]]:
    """Return a study's file after the files that it extends, the most distant first."""
    chain = [(file, read_study_file(file, notes))]
    while (parent := chain[0][1].extends) is not None:
        child = chain[0][0]
        try:
            file = find_study(parent, extended_by=child)
        except InputError as error:
            raise InputError(f"{child}: extends: {error}") from None
        if any(file.samefile(seen) for seen, _ in chain):
            raise InputError(f"{child}: extends: {file} leads back here, in a circle.")
        if len(chain) > MAX_EXTENDS:
            raise InputError(f"{child}: extends: the chain passes the limit of {MAX_EXTENDS}.")
        chain.insert(0, (file, read_study_file(file, notes)))
    return chain


def merge(file: Path, notes: list[Diagnostic]) -> Merged:
    """Read a study and everything that it extends."""
    merged = Merged(file)
    for origin, study in read_chain(file, notes):
        stale = [*ALWAYS_OWN]
        if study.model or study.simulator:
            stale += ["model", "simulator"]
            if "simulator" in merged.top:  # They name that simulator's values and statistics.
                stale.append("scenarios")
        for key in stale:
            merged.top.pop(key, None)
        if "stages" in study.model_fields_set:
            merged.table("quick.stages").clear()
        for key in study.model_fields_set & {*ALWAYS_OWN, *REPLACED_WHOLE, "stages", "constraints"}:
            merged.top[key] = Entry(getattr(study, key), origin)
        for name in ("set", "from_targets", "priors", "calibration", "cluster"):
            merged.update(name, getattr(study, name), origin)
        for number, rule in enumerate(study.errors, 1):
            merged.table("errors")[f"{origin}/{number}"] = Entry(rule, origin)
        for name, values in study.quick.model_dump(exclude_unset=True).items():
            merged.update(f"quick.{name}", values, origin)
    return merged
