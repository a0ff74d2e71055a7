"""Locks between processes, also on a file system that has none, as some cluster mounts do."""

import os
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

POLL_SECONDS = 0.1


class Held(Exception):
    """Another process has the lock. The message, if any, says what to do should it have died."""


def has_locks(folder: Path) -> bool:
    """Say whether the operating system can lock files in a folder."""
    try:
        import fcntl
    except ImportError:
        return True
    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


@contextmanager
def holding(file: Path, seconds: float) -> Iterator[None]:
    """Hold a lock, or raise `Held` after waiting so long for it."""
    marker, deadline = _marker_of(file), time.monotonic() + seconds
    if has_locks(file.parent):
        lock = FileLock(file)
        try:
            lock.acquire(timeout=seconds)
        except Timeout:
            raise Held from None
        try:
            yield
        finally:
            lock.release()
        return
    while not _mark(marker):
        if time.monotonic() > deadline:
            raise Held(f"If it has ended on another machine, delete {marker}.")
        time.sleep(POLL_SECONDS)
    try:
        yield
    finally:
        marker.unlink(missing_ok=True)


def is_held(file: Path) -> bool:
    """Say whether a live process has a lock."""
    if _is_live(_marker_of(file)):
        return True
    try:
        if file.is_file() and has_locks(file.parent):
            with FileLock(file, timeout=0):
                pass
    except Timeout:
        return True
    except OSError:
        pass  # A folder that we cannot write to.
    return False


def _marker_of(file: Path) -> Path:
    """Return the file that stands for a lock. It names the holder's machine and process."""
    return file.with_name(f"{file.name}.holder")


def _mark(marker: Path) -> bool:
    if marker.exists() and not _is_live(marker):
        marker.unlink(missing_ok=True)
    try:
        with marker.open("x", encoding="utf-8") as file:
            file.write(f"{socket.gethostname()} {os.getpid()}\n")
    except FileExistsError:
        return False
    return True


def _is_live(marker: Path) -> bool:
    """A holder is taken to be alive, unless it was a process of this machine that has gone."""
    import psutil

    with suppress(OSError):
        host, _, pid = marker.read_text(encoding="utf-8", errors="replace").strip().rpartition(" ")
        return host != socket.gethostname() or not pid.isdecimal() or psutil.pid_exists(int(pid))
    return False
