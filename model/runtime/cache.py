"""Where compiled kernels and fitted networks are kept between runs."""

import atexit
import hashlib
import os
import re
import shutil
import tempfile
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

_RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]+) import", re.MULTILINE)


@cache
def cache_folder() -> Path:
    """Return a writable folder outside the install, or a temporary one if there is none."""
    folder = Path(os.environ.get("CASCADEFIT_CACHE") or user_cache_path("cascadefit"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        folder = Path(tempfile.mkdtemp(prefix="cascadefit-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@cache
def source_digest(file: Path) -> str:
    """Fingerprint a module together with every module that it imports by a relative name."""
    sources: dict[Path, str] = {}
    pending = [file]
    while pending:
        path = pending.pop()
        if path not in sources and path.is_file():
            sources[path], imports = _read_module(path)
            pending.extend(imports)
    return hashlib.sha256("".join(sorted(sources.values())).encode()).hexdigest()[:16]


@cache
def _read_module(path: Path) -> tuple[str, list[Path]]:
    text = path.read_text(encoding="utf-8")
    imports = [
        path.parents[len(dots) - 1].joinpath(*module.split(".")).with_suffix(".py")
        for dots, module in _RELATIVE_IMPORT.findall(text)
    ]
    return text, imports
