"""The measures that targets may name."""

from collections.abc import Callable
from dataclasses import dataclass

from .target import Kind


@dataclass(frozen=True)
class Measures:
    kind_of: Callable[[str], Kind] | None = None
    any_name: bool = False
