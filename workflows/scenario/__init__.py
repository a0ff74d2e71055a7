"""Policy scenarios and sensitivity analysis, branched from draws of a run's posterior."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .comparing import scenarios
    from .explaining import sensitivity

__all__ = ["scenarios", "sensitivity"]

_HOMES = {"scenarios": ".comparing", "sensitivity": ".explaining"}  # Workers import neither.


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
