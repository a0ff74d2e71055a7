"""Gather a user's simulator, with the modules it imports and the files it reads."""

import ast
import base64
import inspect
import os
import re
import traceback
from collections.abc import Iterator
from pathlib import Path

from ...errors import InputError, suggestion
from ...targets.files import decode, read_bytes
from ...targets.problems import quoted
from .simulators import UserSimulator

MAX_BUNDLE_BYTES = 20_000_000
MAX_BUNDLE_FILES = 500
SIGNATURE = "simulate(parameters: dict[str, float], seed: int) -> dict[str, float]"


def read_source(path: Path) -> str:
    """Return a Python file's text, in the encoding that it declares, without that declaration."""
    content = read_bytes(path, MAX_BUNDLE_BYTES)
    declared = re.match(rb"(?:#[^\n]*\n)?[ \t]*#[^\n]*?coding[:=][ \t]*([-\w.]+)", content)
    if declared:
        content = content[: declared.start(1)] + b"utf-8" + content[declared.end(1) :]
    return decode(content, str(path), [], declared[1].decode() if declared else None)


def gather_simulator(entry: str, patterns: list[str], origin: Path) -> UserSimulator:
    """Return the simulator that `entry` names in the study file `origin`, without running it.

    Neighbouring modules are found from the import statements, and data files from the strings
    in the code that name a file. `patterns` adds files that neither reveals.
    """
    module, _, function = (part.strip() for part in entry.rpartition(":"))
    is_file = module.lower().endswith(".py")
    is_module = all(part.isidentifier() for part in module.split("."))
    if not function.isidentifier() or not (is_file or is_module):
        raise InputError(
            f"{origin}: simulator: {quoted(entry)} must name a file and a function in it, "
            'as in "my_model.py:simulate".'
        )
    folder = Path(os.path.abspath(origin.parent))
    if not is_file:
        beside = module.replace(".", "/") + ".py"
        if not os.path.isfile(folder / beside):
            return UserSimulator(module, function)
        module = beside
    script = Path(os.path.abspath(folder / module.replace("\\", "/")))
    root = folder if script.is_relative_to(folder) else script.parent

    code: dict[Path, str] = {}
    strings: set[str] = set()
    listed = [file for pattern in patterns for file in _matches(pattern, root, origin)]
    waiting = [script, *(file for file in listed if file.suffix == ".py")]
    waiting += _package_files(script.parent, root)
    while waiting:
        if (file := waiting.pop(0)) in code:
            continue
        code[file] = read_source(file)
        for node in ast.walk(_parse(code[file], file)):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                strings.add(node.value)
            elif isinstance(node, ast.Import | ast.ImportFrom):
                waiting += _imported(node, file, [script.parent, root], root)
    named = _named_files(strings, {root, *(file.parent for file in code)}, root)
    data = sorted({*listed, *named} - set(code) - {folder / origin.name})
    _check_size([*code, *data], origin)
    return UserSimulator(
        script.relative_to(root).as_posix(),
        function,
        {file.relative_to(root).as_posix(): code[file] for file in sorted(code)},
        {
            file.relative_to(root).as_posix(): base64.b64encode(
                read_bytes(file, MAX_BUNDLE_BYTES)
            ).decode()
            for file in data
        },
    )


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
    """Find files under `root` that the strings name, alone or joined as in folder / "name"."""
    names = [text for text in strings if 0 < len(text) < 250 and not os.path.isabs(text)]
    files, waiting, seen = set(), list(folders), set(folders)
    while waiting and len(seen) < MAX_BUNDLE_FILES:
        folder = waiting.pop()
        for name in names:
            path = Path(os.path.normpath(folder / name))
            if root not in path.parents or path in seen or path.name.startswith("."):
                continue
            if os.path.isfile(path):
                files.add(path)
            elif os.path.isdir(path):
                seen.add(path)
                waiting.append(path)
    return files


def _matches(pattern: str, root: Path, origin: Path) -> list[Path]:
    place = f"{origin}: files: {quoted(pattern)}"
    relative = Path(pattern.replace("\\", "/"))
    if not relative.parts or relative.is_absolute() or ".." in relative.parts:
        raise InputError(f"{place} must be a path inside {root}.")
    try:
        found = [
            file
            for match in sorted(root.glob(str(relative)))
            for file in (sorted(match.rglob("*")) if match.is_dir() else [match])
            if file.is_file() and "__pycache__" not in file.parts
        ]
    except (OSError, ValueError) as error:
        raise InputError(f"{place} cannot be searched: {error}.") from None
    if not found:
        raise InputError(f"{place} matches no file in {root}.")
    return found


def _check_size(files: list[Path], origin: Path) -> None:
    sizes = {file: file.stat().st_size for file in files}
    if len(files) > MAX_BUNDLE_FILES or sum(sizes.values()) > MAX_BUNDLE_BYTES:
        raise InputError(
            f"{origin}: the simulator's files pass the limit of {MAX_BUNDLE_FILES} files or "
            f"{MAX_BUNDLE_BYTES / 1e6:g} MB; the largest is {max(files, key=sizes.__getitem__)}. "
            "Keep large data on a disk that the workers share, and open it by its absolute path."
        )


def check_importable(simulator: UserSimulator) -> None:
    """Import the user's module here, and refuse it unless it has a function of the right shape."""
    try:
        with simulator.loaded() as module:
            members = vars(module)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"The simulator could not be imported: {describe_failure(error, simulator)}"
        ) from None
    function = members.get(simulator.function)
    if not callable(function):
        functions = [name for name, member in members.items() if inspect.isfunction(member)]
        hint = suggestion(simulator.function, functions) if functions else f"Define {SIGNATURE}."
        raise InputError(f"{simulator.module} has no function '{simulator.function}'. {hint}")
    try:
        inspect.signature(function).bind({}, 0)
    except TypeError:
        raise InputError(
            f"{simulator.module}: '{simulator.function}' must take two arguments: {SIGNATURE}."
        ) from None
    except ValueError:
        pass  # A compiled function may have no signature to check.


def describe_failure(error: BaseException, simulator: UserSimulator) -> str:
    """Say what a user's code raised, and at which line of the user's own files."""
    place = simulator.module
    for frame in traceback.extract_tb(error.__traceback__):
        inside = re.search(r"/cascadefit-[^/]+/(.*)", Path(frame.filename).as_posix())
        if inside and inside[1] in simulator.code:
            place = f"{inside[1]}, line {frame.lineno}"
    hint = " List the file under `files` in study.toml." * isinstance(error, FileNotFoundError)
    return f"{place}: {type(error).__name__}: {error}.{hint}"
