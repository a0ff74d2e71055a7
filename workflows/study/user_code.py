"""Gather a user's simulator, with the modules it imports and the files it reads."""

import ast
import base64
import glob
import inspect
import os
import re
import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...calibration.execution.runner import describe
from ...errors import InputError, suggestion
from ...files import decode, read_bytes
from ...messages import quoted
from .own import OwnSimulator, PickledSimulator, ProgramSimulator, ScriptSimulator

MAX_BUNDLE_BYTES = 20_000_000
MAX_BUNDLE_FILES = 500
SIGNATURE = "simulate(parameters: dict[str, float], seed: int) -> dict[str, float]"
COMMAND_EXAMPLE = 'simulator = { command = ["Rscript", "model.R"] }'
OUTSIDE_ADVICE = "Move it inside, or name it by its absolute path on a disk that the workers share."
SHELL_SCRIPTS = (".sh", ".bash", ".zsh", ".bat", ".cmd", ".ps1")
SCRIPTS = (".r", ".py", ".jl", ".m", ".js", ".pl", ".rb", ".do", ".awk", *SHELL_SCRIPTS)
#: R reads these from the folder in which it starts.
R_PROFILE, R_VARIABLES = ".Rprofile", ".Renviron"
#: A pattern such as ``imports_*.csv``, but not one that any name would match.
PATTERN = re.compile(r"(?=.*[*?])(?=.*\w\w)[\w .*?/\[\]+-]+")
QUOTED_TEXT = re.compile(r"""(?=["']([^"'\n]+)["'])""")
PATH_LIKE = re.compile(r"[\w.][\w./+-]*")


def read_source(path: Path) -> str:
    """Return a Python file's text, in the encoding that it declares, without that declaration."""
    content = read_bytes(path, MAX_BUNDLE_BYTES)
    declared = re.match(rb"(?:#[^\n]*\n)?[ \t]*#[^\n]*?coding[:=][ \t]*([-\w.]+)", content)
    if declared:
        content = content[: declared.start(1)] + b"utf-8" + content[declared.end(1) :]
    return decode(content, str(path), [], declared[1].decode() if declared else None)


def gather_simulator(entry: Any, patterns: list[str], origin: Path) -> OwnSimulator:
    """Return the simulator that `entry` names in the study file `origin`, without running it.

    Neighbouring modules are found from the import statements, and other files from the strings
    in the code that name or match a file. `patterns` adds files that neither reveals.
    """
    if isinstance(entry, dict | list):
        return _gather_program(_command_of(entry, origin), patterns, origin)
    module, _, function = (part.strip() for part in str(entry).rpartition(":"))
    is_file = module.lower().endswith(".py")
    is_module = all(part.isidentifier() for part in module.split("."))
    if not function.isidentifier() or not (is_file or is_module):
        raise InputError(
            f"{origin}: simulator: {quoted(entry)} must name a file and a function in it, "
            f'as in "my_model.py:simulate". For a program, write {COMMAND_EXAMPLE}.'
        )
    if module == "__main__":
        if not callable(found := getattr(sys.modules[module], function, None)):
            raise InputError(
                f"{origin}: simulator: the running program has no function '{function}'. Put the "
                f'function in a file beside the study, and name it as "my_model.py:{function}".'
            )
        return gather_callable(found)
    folder = Path(os.path.abspath(origin.parent))
    if not is_file:
        beside = module.replace(".", "/") + ".py"
        if not os.path.isfile(folder / beside):
            return ScriptSimulator(module, function)
        module = beside
    script = Path(os.path.abspath(folder / module.replace("\\", "/")))
    root = folder if script.is_relative_to(folder) else script.parent

    listed = [file for pattern in patterns for file in _matches(pattern, root, origin)]
    code, named = _python_files([script, *(file for file in listed if file.suffix == ".py")], root)
    data = sorted({*listed, *named} - set(code) - {folder / origin.name})
    _check_size([*code, *data], origin)
    return ScriptSimulator(
        script.relative_to(root).as_posix(),
        function,
        {file.relative_to(root).as_posix(): code[file] for file in sorted(code)},
        _contents(data, root),
        _modes([*code, *data], root),
    )


def folder_of(entry: Any, simulator: OwnSimulator, origin: Path) -> Path | None:
    """Return the folder from which `gather_simulator` took a simulator's files, if it took any."""
    folder = Path(os.path.abspath(origin.parent))
    if isinstance(simulator, ScriptSimulator) and simulator.code:
        script = Path(os.path.abspath(folder / entry.rpartition(":")[0].strip().replace("\\", "/")))
        return folder if script.is_relative_to(folder) else script.parent
    return folder if isinstance(simulator, ProgramSimulator) else None


def is_script(name: str, content: bytes) -> bool:
    """Say whether a file holds source code."""
    return Path(name).suffix.lower() in SCRIPTS or name == R_PROFILE or content.startswith(b"#!")


def is_apart(folder: Path) -> bool:
    """Say whether a folder holds no input of a simulator: it is hidden, a run, or of packages."""
    is_packages = folder.name in ("__pycache__", "node_modules") or folder.parent.name == "renv"
    marks = (os.path.exists(folder / name) for name in ("run.json", "pyvenv.cfg", "conda-meta"))
    return folder.name.startswith(".") or is_packages or any(marks)


def gather_callable(function: Callable[..., Any]) -> PickledSimulator:
    """Return a Python callable as a simulator, without calling it."""
    from .own.capture import capture, name_of

    _check_signature(function, name_of(function))
    return capture(function, MAX_BUNDLE_BYTES)


def _command_of(entry: dict[str, Any] | list[Any], origin: Path) -> list[str]:
    place = f"{origin}: simulator"
    for key in entry.keys() - {"command"} if isinstance(entry, dict) else ():
        hint = "It belongs at the top of the file." * (key == "files")
        raise InputError(f"{place}.{key}: unknown key. {hint or suggestion(key, ['command'])}")
    command = entry.get("command") if isinstance(entry, dict) else None
    is_list = isinstance(command, list) and all(isinstance(word, str) for word in command)
    if not (command and is_list and command[0].strip()) or "\0" in "".join(command):
        raise InputError(
            f"{place}: give the program and each argument as text in quotes, in a list: "
            f"{COMMAND_EXAMPLE}."
        )
    return command


def _gather_program(command: list[str], patterns: list[str], origin: Path) -> ProgramSimulator:
    """Gather the files that a command names, those that its scripts name, and so on."""
    root = Path(os.path.abspath(origin.parent))
    _check_words(command, root, f"{origin}: simulator.command")
    waiting = [file for pattern in patterns for file in _matches(pattern, root, origin)]
    for word in command:
        path = Path(os.path.normpath(root / word))
        if root in path.parents and not os.path.isabs(word) and os.path.isdir(path):
            waiting += _files_under(path) if word != command[0] else []
        waiting += _named_files({word, *_strings_in(word, is_shell=True)}, {root}, root)
    is_r = Path(command[0]).stem in ("R", "Rscript")
    profile = [root / R_PROFILE] if (root / R_PROFILE).is_file() else []
    waiting += profile if is_r else []
    files: set[Path] = set()
    while waiting:
        if (file := waiting.pop()) in files or file == root / origin.name:
            continue
        files.add(file)
        _check_size(list(files), origin)
        content, ending = read_bytes(file, MAX_BUNDLE_BYTES), file.suffix.lower()
        waiting += profile if ending == ".r" else []
        if ending == ".py":
            with suppress(InputError):  # Another Python than ours may understand it.
                code, named = _python_files([file], root)
                waiting += [*code, *named]
        elif is_script(file.name, content):
            is_shell = ending in SHELL_SCRIPTS or (ending not in SCRIPTS and file.name != R_PROFILE)
            strings = _strings_in(content.decode(errors="replace"), is_shell)
            waiting += _named_files(strings, {root, file.parent}, root)
    data, library = _contents(sorted(files), root), root / "renv" / "library"
    if is_r or any(file.suffix.lower() == ".r" for file in files):
        data = _r_variables(root, files) | data
    has_library = R_PROFILE in data and library.is_dir()
    return ProgramSimulator(command, data, _modes(sorted(files), root), str(library) * has_library)


def _r_variables(root: Path, files: set[Path]) -> dict[str, str]:
    """Return an R project's variables: R's own and those that its files name, but no passwords."""
    if not (root / R_VARIABLES).is_file():
        return {}
    code = b"".join(file.read_bytes() for file in files)
    kept = []
    for line in read_bytes(root / R_VARIABLES, MAX_BUNDLE_BYTES).splitlines(keepends=True):
        name = line.partition(b"=")[0].strip()
        if not name or name.startswith((b"R_", b"RENV_")) or name in code:
            kept.append(line)
    return {R_VARIABLES: base64.b64encode(b"".join(kept)).decode()}


def _check_words(command: list[str], root: Path, place: str) -> None:
    """Refuse a command that could not run from a copy of the study's folder."""
    for position, word in enumerate(command):
        if os.path.isabs(os.path.expanduser(word)):
            continue
        path = Path(os.path.normpath(root / word))
        exists, is_path = os.path.exists(path), bool(PATH_LIKE.fullmatch(word))
        is_program = position == 0 and bool(os.path.dirname(word))
        if exists and not (path.resolve() if is_program else path).is_relative_to(
            root.resolve() if is_program else root
        ):
            raise InputError(f"{place}: {quoted(word)} lies outside {root}. {OUTSIDE_ADVICE}")
        if position == 0 and not exists and " " in word.strip():
            with suppress(ValueError):
                raise InputError(f"{place}: give each word on its own: {shlex.split(word)}.")
        names_script = position == 1 and is_path and path.suffix.lower() in SCRIPTS
        if (is_program or names_script) and not exists:
            try:
                read_bytes(path, 0)
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
        if position == 0 and os.path.isfile(path) and not os.access(path, os.X_OK):
            raise InputError(
                f"{place}: {quoted(word)} is not executable. Run chmod +x on it, or name the "
                f"program that runs it first: {COMMAND_EXAMPLE}."
            )


def _strings_in(text: str, is_shell: bool) -> set[str]:
    """Return what may name a file in a script: text in quotes, and in a shell's any word."""
    words = re.findall(r"[\w.*][\w./*?+-]*", text) if is_shell else []
    # "$(dirname $0)/data.csv" names data.csv.
    ends = [word.partition("/")[2] for word in words]
    return {*QUOTED_TEXT.findall(text), *words, *ends}


def _python_files(scripts: list[Path], root: Path) -> tuple[dict[Path, str], set[Path]]:
    """Return the source of scripts and of the modules they import, and the files that they name."""
    code: dict[Path, str] = {}
    strings: set[str] = set()
    home = scripts[0].parent
    waiting = [*scripts, *_package_files(home, root)]
    while waiting:
        if (file := waiting.pop(0)) in code:
            continue
        code[file] = read_source(file)
        for node in ast.walk(_parse(code[file], file)):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                strings.add(node.value)
            elif isinstance(node, ast.Import | ast.ImportFrom):
                waiting += _imported(node, file, [home, root], root)
    return code, _named_files(strings, {root, *(file.parent for file in code)}, root)


def _contents(files: list[Path], root: Path) -> dict[str, str]:
    contents = {
        file.relative_to(root).as_posix(): read_bytes(file, MAX_BUNDLE_BYTES) for file in files
    }
    return {name: base64.b64encode(content).decode() for name, content in contents.items()}


def _modes(files: list[Path], root: Path) -> dict[str, int]:
    return {
        file.relative_to(root).as_posix(): file.stat().st_mode & 0o777 for file in sorted(files)
    }


def _parse(source: str, file: Path) -> ast.AST:
    try:
        return ast.parse(source)
    except SyntaxError as error:
        raise InputError(f"{file}, line {error.lineno or 1}: {error.msg}.") from None
    except (ValueError, RecursionError, MemoryError) as error:
        raise InputError(f"{file} is not Python source: {error}.") from None


def _package_files(folder: Path, root: Path) -> list[Path]:
    packages = [each for each in (folder, *folder.parents) if root in each.parents]
    return [each / "__init__.py" for each in packages if os.path.isfile(each / "__init__.py")]


def _imported(
    node: ast.Import | ast.ImportFrom, file: Path, search_path: list[Path], root: Path
) -> Iterator[Path]:
    names = [alias.name for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        names = [f"{node.module}.{name}" if node.module else name for name in names]
        if node.level:
            search_path = list(file.parents)[node.level - 1 : node.level]
    for name in names:
        for stem in search_path:
            for part in name.split("."):
                stem = stem / part
                for found in (stem.with_name(f"{part}.py"), stem / "__init__.py"):
                    if found.is_relative_to(root) and os.path.isfile(found):
                        yield found


def _named_files(strings: set[str], folders: set[Path], root: Path) -> set[Path]:
    """Find files under `root` that strings name or match, alone or joined as in folder / "name"."""
    names = [text for text in strings if 0 < len(text) < 250 and not os.path.isabs(text)]
    patterns = [name for name in names if PATTERN.fullmatch(name) and ".." not in name]
    files, waiting, seen = set(), list(folders), set(folders)
    while waiting and len(seen) < MAX_BUNDLE_FILES:
        folder = waiting.pop()
        matched = (x for pattern in patterns for x in _matching(pattern, folder))
        for name in (*names, *matched):
            path = Path(os.path.normpath(folder / name))
            if root not in path.parents or path in seen or path.name.startswith("."):
                continue
            if os.path.isfile(path):
                files.add(path)
            elif os.path.isdir(path) and path.parent.name != "renv":
                seen.add(path)
                waiting.append(path)
    return files


def _matching(pattern: str, folder: Path) -> Iterator[str]:
    """Yield what a pattern in a simulator's code matches, outside the folders that are apart."""
    for name in glob.iglob(pattern, root_dir=folder, recursive=True):
        if not any(is_apart(folder / parent) for parent in Path(name).parents[:-1]):
            yield name


def _matches(pattern: str, root: Path, origin: Path) -> list[Path]:
    place = f"{origin}: files: {quoted(pattern)}"
    relative = Path(pattern.replace("\\", "/"))
    if not relative.parts or relative.is_absolute() or ".." in relative.parts:
        raise InputError(f"{place} must be a path inside {root}. {OUTSIDE_ADVICE}")
    try:
        found = [file for match in sorted(root.glob(str(relative))) for file in _files_under(match)]
    except (OSError, ValueError) as error:
        raise InputError(f"{place} cannot be searched: {error}.") from None
    if not found:
        raise InputError(f"{place} matches no file in {root}.")
    return found


def _files_under(path: Path) -> list[Path]:
    every = sorted(path.rglob("*")) if path.is_dir() else [path]
    return [file for file in every if file.is_file() and "__pycache__" not in file.parts]


def _check_size(files: list[Path], origin: Path) -> None:
    sizes = {file: file.stat().st_size for file in files}
    if len(files) > MAX_BUNDLE_FILES or sum(sizes.values()) > MAX_BUNDLE_BYTES:
        raise InputError(
            f"{origin}: the simulator's files pass the limit of {MAX_BUNDLE_FILES} files or "
            f"{MAX_BUNDLE_BYTES / 1e6:g} MB; the largest is {max(files, key=sizes.__getitem__)}. "
            "Keep large data on a disk that the workers share, and open it by its absolute path."
        )


def check_importable(simulator: ScriptSimulator) -> None:
    """Import the user's module here, and refuse it unless it has a function of the right shape."""
    try:
        with simulator.loaded() as module:
            members = vars(module)
    except (Exception, SystemExit) as error:
        raise InputError(f"The simulator could not be imported: {describe(error)}") from None
    function = members.get(simulator.function)
    if not callable(function):
        functions = [name for name, member in members.items() if inspect.isfunction(member)]
        hint = suggestion(simulator.function, functions) if functions else f"Define {SIGNATURE}."
        raise InputError(f"{simulator.module} has no function '{simulator.function}'. {hint}")
    _check_signature(function, f"{simulator.module}: '{simulator.function}'")


def _check_signature(function: Callable[..., Any], name: str) -> None:
    try:
        inspect.signature(function, follow_wrapped=False).bind({}, 0)
    except TypeError:
        raise InputError(f"{name} must take two arguments: {SIGNATURE}.") from None
    except ValueError:
        pass  # A compiled function may have no signature to check.
