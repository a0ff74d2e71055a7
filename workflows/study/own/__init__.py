"""A user's own simulator, as it is saved with a run and travels to workers.

It is a function in a file (`script`), any program (`program`), or a Python object (`pickled`).
Making one from saved data runs none of the user's code, and these modules import nothing heavy.
"""

from collections.abc import Mapping
from typing import Any

from .pickled import PickledSimulator
from .program import ProgramSimulator
from .script import ScriptSimulator

OwnSimulator = PickledSimulator | ProgramSimulator | ScriptSimulator


def from_saved(saved: Mapping[str, Any]) -> OwnSimulator:
    """Rebuild a simulator from its fields, as `asdict` gives them."""
    if "command" in saved:
        return ProgramSimulator(**saved)
    return PickledSimulator(**saved) if "pickled" in saved else ScriptSimulator(**saved)
