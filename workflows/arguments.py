"""Checks of the arguments that several public functions share."""

from __future__ import annotations

import math
import os
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

from ..calibration.execution.cluster import Cluster
from ..diagnostic import log
from ..errors import InputError
from ..messages import quoted

if TYPE_CHECKING:
    from distributed import Client

    from ..calibration.execution import ClusterSettings


class Where(TypedDict, total=False):
    """Where simulations run, as keywords of `open_executor`."""

    workers: int | None
    scheduler: str | Path | None
    client: Client | None


def where_to_run(
    settings: ClusterSettings,
    workers: int | None,
    scheduler: str | Path | None,
    client: Client | None,
) -> Where:
    """Return the user's choice of workers, or refuse a bad one without starting anything."""
    where = Where(
        workers=None if workers is None else as_integer(workers, "--workers"),
        scheduler=None if scheduler is None else os.path.expanduser(scheduler),
        client=client,
    )
    Cluster(settings, **where)
    if workers is not None and (scheduler is not None or client is not None):
        log.info("--workers is ignored: the cluster that you named has its own workers.")
    return where


def as_integer(value: Any, name: str, least: int = 1, most: float = math.inf) -> int:
    """Return a count or a seed as an int. ``1e4`` is one; ``2.5`` and ``"3"`` are not."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if is_number and least <= value <= most and value % 1 == 0:
        return int(value)
    allowed = f"{least} or more" if most == math.inf else f"from {least} to {most:,}"
    raise InputError(f"{name} must be a whole number, {allowed}, not {quoted(value)}.")
