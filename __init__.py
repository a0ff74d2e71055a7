"""Bayesian calibration of HIV, gonorrhea and chlamydia network models.

The names in `__all__` are the public interface. Each is imported on first use, so that the
command line and the workers start quickly. Everything else in the package may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import extend
    from .errors import CascadefitError, InputError
    from .targets import read_targets
    from .workflows.influence import influence
    from .workflows.network_check import network
    from .workflows.pipeline import run
    from .workflows.refit.comparing import compare
    from .workflows.refit.prior_checking import prior_predictive
    from .workflows.reporting import plots, report
    from .workflows.runs import Run, calibrate, export, open_run, status
    from .workflows.scenario import scenarios, sensitivity
    from .workflows.simulate import simulate
    from .workflows.study import Study, check_study, init_study, list_studies, load_study
    from .workflows.verify import verify

__all__ = [
    "CascadefitError",
    "InputError",
    "Run",
    "Study",
    "calibrate",
    "check_study",
    "compare",
    "export",
    "extend",
    "influence",
    "init_study",
    "list_studies",
    "load_study",
    "network",
    "open_run",
    "plots",
    "prior_predictive",
    "read_targets",
    "report",
    "run",
    "scenarios",
    "sensitivity",
    "simulate",
    "status",
    "verify",
]

_MODULES = {"extend": ".extend", "plots": ".workflows.reporting.plots"}
_HOMES = {
    ".errors": ("CascadefitError", "InputError"),
    ".targets": ("read_targets",),
    ".workflows.influence": ("influence",),
    ".workflows.network_check": ("network",),
    ".workflows.pipeline": ("run",),
    ".workflows.refit.comparing": ("compare",),
    ".workflows.refit.prior_checking": ("prior_predictive",),
    ".workflows.reporting": ("report",),
    ".workflows.runs": ("Run", "calibrate", "export", "open_run", "status"),
    ".workflows.scenario": ("scenarios", "sensitivity"),
    ".workflows.simulate": ("simulate",),
    ".workflows.study": ("Study", "check_study", "init_study", "list_studies", "load_study"),
    ".workflows.verify": ("verify",),
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(_MODULES[name], __name__)
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(home, __name__), name)
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
