"""Any Python callable as a simulator, such as a function that a notebook defines."""

import base64
import functools
import io
import pickle
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from multiprocessing.reduction import ForkingPickler
from pathlib import Path
from types import FunctionType
from typing import Any

from .files import private_folder

PYTHON = "{}.{}".format(*sys.version_info)
CACHED_FUNCTION = type(functools.cache(abs))


@dataclass(frozen=True)
class PickledSimulator:
    """A callable with the code and the values that it uses. It is unpickled when first called.

    Attributes
    ----------
    fingerprint
        The same for the same code and values, in any session.
    pickled
        As Base64, for the version of Python in `python`.
    """

    name: str
    fingerprint: str
    python: str
    pickled: str = field(repr=False)

    def __call__(self, parameters: dict[str, float], seed: int) -> Any:
        return self._unpickled[0](dict(parameters), seed)

    def load(self) -> None:
        """Unpickle the callable, and let the pools that it starts send its functions."""
        file = private_folder() / "simulator.pickle"
        file.write_bytes(base64.b64decode(self.pickled))
        _share(str(file), self._unpickled[1])

    def __reduce__(self) -> tuple[Any, ...]:
        return PickledSimulator, (self.name, self.fingerprint, self.python, self.pickled)

    @functools.cached_property
    def _unpickled(self) -> tuple[Callable[..., Any], dict[int, Any]]:
        if self.python != PYTHON:
            raise RuntimeError(
                f"{self.name} was saved by Python {self.python}, and cannot run in {PYTHON}. "
                "Use that version, or pass the function itself again"
            )
        return _unpickle(base64.b64decode(self.pickled))


def is_importable(member: Any) -> bool:
    """Say whether another process could find a function or a class by its module and name."""
    module = getattr(member, "__module__", None)
    found: Any = sys.modules.get(module) if module and module != "__main__" else None
    for part in member.__qualname__.split("."):
        found = getattr(found, part, None)
    return found is member


def with_cache(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    """Rebuild a function that `functools.lru_cache` had wrapped."""
    return functools.lru_cache(**options)(function)


def _unpickle(content: bytes) -> tuple[Any, dict[int, Any]]:
    """Return a pickle's object, and the functions and classes that it defines, by their place."""
    unpickler = pickle.Unpickler(io.BytesIO(content))
    loaded = unpickler.load()
    return loaded, {
        place: member
        for place, member in unpickler.memo.copy().items()  # type: ignore[attr-defined]
        if isinstance(member, FunctionType | type | CACHED_FUNCTION) and not is_importable(member)
    }


# multiprocessing sends a function by its module and name, and a notebook's has no module here.
# So the pickle stands in for one: it is sent by the pickle's file and its place in it.
_members: dict[str, dict[int, Any]] = {}
_addresses: dict[int, tuple[str, int]] = {}


def _share(file: str, members: dict[int, Any]) -> None:
    _members[file] = members
    _addresses.update({id(member): (file, place) for place, member in members.items()})
    ForkingPickler.reducer_override = _reduce  # type: ignore[method-assign, assignment]


def _reduce(pickler: ForkingPickler, value: Any) -> Any:
    return (_member, _addresses[id(value)]) if id(value) in _addresses else NotImplemented


def _member(file: str, place: int) -> Any:
    if file not in _members:
        _share(file, _unpickle(Path(file).read_bytes())[1])
    return _members[file][place]
