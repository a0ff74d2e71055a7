"""Studies: loading, checking and starting one.

Workers import this package to unpickle a simulator, so its names are imported on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .check import StudyCheck, check_study
    from .library import init_study, list_studies
    from .load import load_study
    from .preview import preview_targets
    from .study import Study

_MODULES = {
    "Study": "study",
    "StudyCheck": "check",
    "check_study": "check",
    "init_study": "library",
    "list_studies": "library",
    "load_study": "load",
    "preview_targets": "preview",
}
__all__ = [
    "Study",
    "StudyCheck",
    "check_study",
    "init_study",
    "list_studies",
    "load_study",
    "preview_targets",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)
