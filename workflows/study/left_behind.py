"""Finds out whether a user's simulator needs files of its folder that do not travel with it.

Reading its code cannot show every such file, since it may list a folder or build a name. So it is
run once with the rest of its folder as well, and the results are compared.
"""

import base64
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ...calibration.execution import Executor
from ...diagnostic import Diagnostic, warning
from ...errors import InputError
from ...messages import listed
from .own import ProgramSimulator, ScriptSimulator
from .own.files import decoded
from .study import Study
from .user_code import (
    MAX_BUNDLE_BYTES,
    MAX_BUNDLE_FILES,
    R_PROFILE,
    R_VARIABLES,
    is_apart,
    is_script,
)

R_START_UP = {R_PROFILE, R_VARIABLES}
#: Code that has none of these would fail for want of a file, and so say that it lacks one.
LOOKS_FOR_FILES = re.compile(
    r"glob|listdir|scandir|walk|iterdir|readdir|list\.(files|dirs)|\bdir(_ls)?\(|[\w/]\*\.|\*\.\w"
    r"|(?i:config|settings)"
    r"|exist|is_?(file|dir)|access\(|(FileNotFound|OS|IO|Import|ModuleNotFound)Error"
    r"|except( Exception\b.*)?:|suppress\(|try(Catch)?\(|catch\b|\b(ls|find) |\[ +!? *-[a-z] "
)


def check_left_behind(study: Study, executor: Executor) -> Iterator[Diagnostic]:
    """Refuse a simulator that gives another result beside the rest of its folder.

    Yield a warning if its results differ in any case, so that this cannot be told.
    """
    shipped, root = study._simulator, study._folder
    if root is None or not isinstance(shipped, ScriptSimulator | ProgramSimulator):
        return
    files = decoded(shipped.data)
    scripts = [text.decode(errors="replace") for x, text in files.items() if is_script(x, text)]
    scripts += shipped.code.values() if isinstance(shipped, ScriptSimulator) else ()
    sent = {*files, *getattr(shipped, "code", ())} - {R_VARIABLES}
    if hidden := _hidden_files(root, sent | R_START_UP, "\n".join(scripts)):
        yield warning(
            f"the simulator seems to read {listed(hidden)}. A hidden file may hold passwords, so "
            "it does not travel with the simulator, which runs without it. If it is needed, list "
            "it under `files` in study.toml."
        )
    others = _other_files(root, {*study._inputs, *(root / name for name in sent)})
    if others.get(R_VARIABLES) == files.get(R_VARIABLES):
        others.pop(R_VARIABLES, None)
    starts_r = others.keys() & R_START_UP and any(x.lower().endswith(".r") for x in files)
    may_look = not scripts or starts_r or any(map(LOOKS_FOR_FILES.search, scripts))
    if not (others and may_look):
        return
    more = {name: base64.b64encode(content).decode() for name, content in others.items()}
    whole = replace(study, _simulator=replace(shipped, data=shipped.data | more))
    targets = [target.name for target in study.targets]
    call = study._space.centre(), study.seed % 2**31
    alone, beside = (executor.once(each.own_simulator(), *call) for each in (study, whole))
    if (
        not (difference := alone.differs_from(beside, targets))
        or beside.timed_out
        or alone.timed_out
    ):
        return
    names = listed(sorted(others), 10)
    if alone.differs_from(executor.once(study.own_simulator(), *call), targets):
        yield warning(
            f"these files do not travel with the simulator: {names}. It takes chance from more "
            "than its seed, so it cannot be told whether it reads them. If so, list them under "
            "`files` in study.toml."
        )
        return
    raise InputError(
        f"The simulator runs from a copy of its files, and gives another result with the rest of "
        f"{root}: {difference}\nThese were left behind: {names}. List those that it reads in "
        'study.toml, as in files = ["data/*.csv"], or move the others out of its way.'
    )


def _hidden_files(root: Path, sent: set[str], code: str) -> list[str]:
    """Return the folder's hidden files that the code names, and that do not travel."""
    code += "'.env'" * ("dotenv" in code)
    names = sorted(path.name for path in root.glob(".*") if path.is_file())
    return [x for x in names if x not in sent and re.search(rf"['\"/]{re.escape(x)}['\"]", code)]


def _other_files(root: Path, known: set[Path]) -> dict[str, bytes]:
    """Return the folder's other files, the nearest first. One that is too large comes empty."""
    found, room = {}, MAX_BUNDLE_BYTES
    waiting, names = [root], list[str]()
    while waiting and len(names) < MAX_BUNDLE_FILES:
        folder = waiting.pop(0)
        for path in sorted(folder.iterdir()) if os.access(folder, os.R_OK | os.X_OK) else ():
            if path in known or path.suffix.lower() == ".md":
                continue
            if path.is_dir() and not is_apart(path):
                waiting.append(path)
            elif path.is_file() and (not path.name.startswith(".") or path.name in R_START_UP):
                names.append(path.relative_to(root).as_posix())
    for name in sorted(names[:MAX_BUNDLE_FILES], key=lambda x: (root / x).stat().st_size):
        room -= (root / name).stat().st_size
        if os.access(root / name, os.R_OK):
            found[name] = (root / name).read_bytes() if room > 0 else b""
    return found
