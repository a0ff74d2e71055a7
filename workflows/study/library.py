"""The bundled studies, and starting a study of one's own from a copy."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomlkit

from ...errors import InputError, suggestion
from ...files import MAX_TABLE_BYTES, beside, decode, files_meant, read_bytes
from ...messages import quoted
from ...targets.cells.places import place_of
from ...targets.options import Options
from ...text import words
from ...toml_files import MAX_TOML_BYTES, read_toml
from .layers import (
    BUNDLED,
    STUDY_FILE,
    Entry,
    bundled_names,
    find_study,
    flatten,
    merge,
    nested,
    read_study_file,
)
from .model_layers import whole_model_text
from .own import ProgramSimulator, ScriptSimulator
from .schema import StudyFile
from .user_code import gather_simulator

if TYPE_CHECKING:
    import pandas as pd

GUIDE = """\
# Your study, started from {source}. To make it your own:
#
#  1. Put your figures in the targets file, or name your own file under `targets`. It needs the
#     columns measure and value, and may have race, age, site, year, unit, and one of sd,
#     lower + upper or n. `cascadefit targets FILE` prints what is understood.
#  2. {model_step}
#  3. Give a prior under [priors] to each value that the targets should decide.
#  4. Run `cascadefit check .` in this folder, and then
#     `cascadefit run . --out first-run --quick`.

"""
MODEL_STEP = """\
Describe your population in model.toml, or under [set] by path. If the targets have years,
#     set time.final_year to the latest of them."""
INHERITED_STEP = """\
Change the model's values under [set], by path. If the targets have years, set
#     time.final_year to the latest of them."""
SIMULATOR_STEP = "Make the simulator return a statistic for each target."


def list_studies() -> pd.DataFrame:
    """Return the bundled studies: name, title, number of parameters and citation."""
    import pandas as pd

    rows = []
    for name in bundled_names():
        study = merge(BUNDLED / name / STUDY_FILE, [])
        free = sum(entry.value is not False for entry in study.table("priors").values())
        rows.append((name, study.get("title", name), free, study.get("citation", "")))
    return pd.DataFrame(rows, columns=["name", "title", "parameters", "citation"])


def init_study(
    folder: str | Path,
    source: str | Path = "atlanta",
    *,
    where: Mapping[str, object] | Sequence[str] | None = None,
) -> Path:
    """Copy a study's files into a new folder, with a guide at the top of study.toml.

    Parameters
    ----------
    folder
        A folder that does not exist yet, or is empty. Nothing is ever overwritten.
    source
        A bundled name, or the folder or file of any other study.
    where
        Copy only such rows of its CSV file of targets, as in ``{"State": "Ohio"}``.
    """
    folder, file = Path(os.path.expanduser(folder)), Path(os.path.abspath(find_study(source)))
    study = read_study_file(file, [])
    document = tomlkit.parse(decode(read_bytes(file, MAX_TOML_BYTES), str(file), []))
    contents, modes = {}, {}
    for name in _named_files(study, file):
        path = Path(os.path.abspath(beside(file, name)))
        if path.is_relative_to(file.parent):
            contents[path.relative_to(file.parent)] = read_bytes(path, MAX_TABLE_BYTES)
            modes[path.relative_to(file.parent)] = path.stat().st_mode & 0o777
        else:
            _repoint(document, name, path, folder)
    if study.model and Path(study.model) in contents:
        contents[Path(study.model)] = whole_model_text(beside(file, study.model)).encode()
    if selection := Options.of({"where": where}).where:
        table = Path(study.targets if isinstance(study.targets, str) else "")
        if table not in contents or table.suffix.lower() != ".csv":
            raise InputError(
                f"--where needs a study whose `targets` is one CSV file, and {file} has none. "
                "Copy it whole, and put `where` beside `file` under its `targets`."
            )
        contents[table] = _selected_rows(contents[table], selection, str(table))
    if study.extends and not (parent := find_study(study.extends, file)).is_relative_to(BUNDLED):
        _repoint(document, study.extends, Path(os.path.abspath(parent)), folder)
    step = SIMULATOR_STEP if study.simulator else MODEL_STEP if study.model else INHERITED_STEP
    name = " ".join((file.parent.name if file.name == STUDY_FILE else file.stem).split())
    own = {"title": Path(os.path.abspath(folder)).name, "description": f"Started from {name}."}
    for key in own.keys() & document.keys():  # A report must not be taken for the source's.
        document[key] = own[key]
    text = document.as_string()
    if not text.startswith(GUIDE.partition("{")[0]):
        text = GUIDE.format(source=name, model_step=step) + text
    contents[Path(STUDY_FILE)] = text.encode(errors="replace")

    try:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(f"{folder} already exists and is not empty. Name a new folder.")
        for relative, content in contents.items():
            (folder / relative).parent.mkdir(parents=True, exist_ok=True)
            (folder / relative).write_bytes(content)
        for relative, mode in modes.items():
            with suppress(OSError):  # Some file systems have no modes.
                (folder / relative).chmod(mode | 0o600)  # The copy is there to be edited.
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}.") from None
    return folder


def _selected_rows(content: bytes, where: Mapping[str, list[str]], name: str) -> bytes:
    """Return a CSV file with its comments, its header and only the rows that `where` selects."""
    lines = decode(content, name, []).splitlines(keepends=True)
    comments = [line for line in lines if line.startswith("#")]
    header, *rows = list(csv.reader(x for x in lines if x.strip() and x not in comments)) or [[]]
    for heading, values in where.items():
        if words(heading) not in (headings := list(map(words, header))):
            hint = suggestion(heading, header)
            raise InputError(f"{name}: there is no column {quoted(heading)} to select by. {hint}")
        cells = ["".join(row[headings.index(words(heading)) :][:1]) for row in rows]
        places = {cell: place_of(heading, cell) for cell in cells}
        wanted = {place_of(heading, value): value for value in values}
        for value in (wanted[each] for each in wanted.keys() - places.values()):
            hint = suggestion(value, places)
            raise InputError(f"{name}: no row has {heading} = {quoted(value)}. {hint}")
        rows = [row for row, cell in zip(rows, cells, strict=True) if places[cell] in wanted]
    text = io.StringIO()
    text.writelines(comments)
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    return text.getvalue().encode()


def _named_files(study: StudyFile, file: Path) -> Iterator[str]:
    """Yield every file that a study.toml needs, by its path from that file."""
    if study.scenarios:
        yield study.scenarios
        if beside(file, study.scenarios).resolve().is_relative_to(file.parent.resolve()):
            from ..scenario.added_code import added_files

            for code in added_files(read_toml(beside(file, study.scenarios))):
                yield str(Path(study.scenarios).parent / code)
    items: list[Any] = study.targets if isinstance(study.targets, list) else [study.targets]
    for item in items:
        names = item.get("file") if isinstance(item, dict) else item
        for name in names if isinstance(names, list) else [names]:
            if not isinstance(name, str):
                continue
            if (path := Path(os.path.abspath(beside(file, name)))).is_relative_to(file.parent):
                yield from (str(each.relative_to(file.parent)) for each in files_meant(path))
            else:
                yield name
    if study.model:
        yield study.model
        if beside(file, study.model).resolve().is_relative_to(file.parent.resolve()):
            from ...model import user_files

            for name in user_files(read_toml(beside(file, study.model))):
                yield str(Path(study.model).parent / name)
    if study.set:
        from ...model import user_files

        changes = flatten(study.set, f"{file}: set")
        yield from user_files(nested({path: Entry(v, file) for path, v in changes.items()}))
    if study.simulator:
        simulator = gather_simulator(study.simulator, study.files, file)
        if isinstance(simulator, ProgramSimulator):
            yield from simulator.data
        elif isinstance(simulator, ScriptSimulator):
            script = study.simulator.rpartition(":")[0]
            inside = Path(os.path.abspath(beside(file, script))).is_relative_to(file.parent)
            yield from [*simulator.code, *simulator.data] if inside else [script]


def _repoint(table: Any, name: str, path: Path, folder: Path) -> None:
    """Make a path that leads out of the source's folder lead to the same file from `folder`."""
    for key, value in list(table.items() if isinstance(table, dict) else enumerate(table)):
        if isinstance(value, dict | list):
            _repoint(value, name, path, folder)
        elif isinstance(value, str) and name in (value, value.rpartition(":")[0]):
            new = Path(os.path.relpath(path, folder.resolve())).as_posix()
            table[key] = new + value.removeprefix(name)
