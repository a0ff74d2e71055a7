"""The simulator: a population, its sexual networks, and an ordered list of processes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .config import ModelConfig
    from .partnerships.fitted.check import network_table
    from .registry import user_files
    from .simulation import Simulation
    from .simulator import Simulator

__all__ = ["ModelConfig", "Simulation", "Simulator", "network_table", "user_files"]

_HOMES = {
    "ModelConfig": ".config",
    "Simulation": ".simulation",
    "Simulator": ".simulator",
    "network_table": ".partnerships.fitted.check",
    "user_files": ".registry",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
