"""An append-only file of finished simulations, from which a stopped run is replayed.

Each line is a CRC-32, a space and a JSON array, so the file holds data only and a damaged line
is recognised. Numbers are packed as base64 of little-endian doubles, which is exact and quick.
A list of names is written once, and later lines refer to it by a digest.

    ["names", digest, [name, ...]]
    ["simulation", label, index, seed, [digest, parameters], [digest, statistics], error, seconds]
    ["retry", label, index]
    ["context", plan, machine]

A simulation that was ended at its time limit has `true` after its seconds.
A context holds for the lines after it: what the driver meant to do, and on what it calculated.
"""

import json
import math
import os
import struct
import time
import zlib
from array import array
from base64 import b64decode, b64encode
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from hashlib import blake2b
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import CascadefitError
from .evaluation import Evaluation

SYNC_SECONDS = 2.0
ABSENT = -1


def _encode(record: list[Any]) -> bytes:
    text = json.dumps(record, separators=(",", ":")).encode()
    return b"%08x %s\n" % (zlib.crc32(text), text)


def _decode(line: bytes) -> list[Any] | None:
    text = line[9:-1]
    if not line.endswith(b"\n") or line[:9] != b"%08x " % zlib.crc32(text):
        return None
    try:
        record = json.loads(text)
    except ValueError:
        return None
    return record if isinstance(record, list) and len(record) >= 3 else None


def _records(path: Path) -> Iterator[tuple[int, int, list[Any]]]:
    """Yield where each sound line starts and ends, and its record."""
    start = 0
    with path.open("rb") as file:
        for line in file:
            if record := _decode(line):
                yield start, start + len(line), record
            start += len(line)


def count_simulations(path: Path) -> int:
    """Return the number of simulations that gave statistics in a journal, which may be in use."""
    if not path.is_file():
        return 0
    return sum(record[0] == "simulation" and bool(record[5]) for _, _, record in _records(path))


def read_journal(path: Path) -> Iterator[tuple[str, Evaluation]]:
    """Yield the label and result of each sound record, without writing to the file.

    Failures that were to be tried again are left out. One place may have several records.
    """
    names: dict[str, list[str]] = {}
    retried = {(x[1], x[2]): start for start, _, x in _records(path) if x[0] == "retry"}
    for start, _, record in _records(path):
        if record[0] == "names":
            names[record[1]] = record[2]
        elif record[0] == "simulation" and retried.get((record[1], record[2]), -1) < start:
            label, index, seed, given, returned, error, *timing = record[1:]
            parameters, statistics = _unpack(given, names), _unpack(returned, names)
            if parameters is not None and (statistics is not None or error is not None):
                yield label, Evaluation(index, parameters, seed, statistics, error, *timing)


def _unpack(
    packed: list[str] | None, known: Mapping[str, Sequence[str]]
) -> dict[str, float] | None:
    if packed is None or (names := known.get(packed[0])) is None:
        return None
    return dict(zip(names, struct.unpack(f"<{len(names)}d", b64decode(packed[1])), strict=True))


class Context(NamedTuple):
    """With the same study, plan and machine, a driver proposes the very same parameter sets."""

    plan: str
    machine: str


class Journal:
    """The journal at `path`, open for look-up and appending. The caller keeps other writers out.

    Only each line's offset is held in memory: eight bytes a simulation.
    """

    def __init__(self, path: Path, context: Context | None = None) -> None:
        self.path = path
        self._context = context
        self._contexts: list[tuple[int, Context]] = []
        self._offsets: dict[str, array[int]] = defaultdict(lambda: array("q"))
        self._names: dict[str, tuple[str, ...]] = {}
        self._digests: dict[tuple[str, ...], str] = {}
        self._end = 0
        self._latest: tuple[str, int] | None = None
        self._synced = time.monotonic()
        self._broken: CascadefitError | None = None
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._writer = path.open("ab", buffering=0)
            for start, self._end, record in _records(path):
                self._note(record, start)
            self._writer.truncate(self._end)  # Drop a torn last record.
            self._reader = path.open("rb")
        except OSError as error:
            raise self._unwritable(error) from error

    def _note(self, record: list[Any], offset: int) -> None:
        kind, key, value = record[:3]
        if kind == "names":
            self._names[key] = tuple(value)
            self._digests[tuple(value)] = key
        elif kind == "context":
            self._contexts.append((offset, Context(key, value)))
        else:
            offsets = self._offsets[key]
            offsets.extend([ABSENT] * (value + 1 - len(offsets)))
            offsets[value] = offset if kind == "simulation" else ABSENT
            if kind == "simulation" and record[5]:
                self._latest = key, value

    @property
    def has_moved(self) -> bool:
        """Whether some simulations were proposed on another machine than this."""
        ours = self._context
        return ours is not None and any(each.machine != ours.machine for _, each in self._contexts)

    def latest(self) -> tuple[str, Evaluation] | None:
        """Return the label and outcome of the last simulation that gave statistics, if any did."""
        if self._latest is None or (record := self._read(*self._latest)) is None:
            return None
        found = self.find(*self._latest, _unpack(record[4], self._names) or {}, record[3])
        return (record[1], found) if found else None

    def find(
        self, label: str, index: int, parameters: dict[str, float], seed: int
    ) -> Evaluation | None:
        """Return the recorded outcome, if it was run with these very parameters and this seed."""
        if (record := self._read(label, index)) is None:
            return None
        recorded_seed, given, returned, error, *timing = record[3:]
        if recorded_seed != seed or _unpack(given, self._names) != parameters:
            return None
        statistics = _unpack(returned, self._names)
        if statistics is None and error is None:  # The line with its names was damaged.
            return None
        return Evaluation(index, parameters, seed, statistics, error, *timing)

    def from_elsewhere(
        self, label: str, index: int, proposed: dict[str, float]
    ) -> dict[str, float] | None:
        """Return the parameters that another machine ran in place of `proposed`, if it did.

        Its rounding differs, and a sampler turns that into other draws from the same distribution.
        Under another plan the distribution may differ too, so only a near match then counts.
        """
        ours = self._context
        if ours is None or not self.has_moved:
            return None
        record = self._read(label, index)
        ran = _unpack(record[4], self._names) if record else None
        if ran is None or ran.keys() != proposed.keys() or ran == proposed:
            return None
        plans = [each.plan for start, each in self._contexts if start < self._offsets[label][index]]
        near = all(math.isclose(ran[name], proposed[name], rel_tol=1e-6) for name in ran)
        return ran if near or plans[-1:] == [ours.plan] else None

    def _read(self, label: str, index: int) -> list[Any] | None:
        offsets = self._offsets[label]
        if index >= len(offsets) or offsets[index] == ABSENT:
            return None
        self._reader.seek(offsets[index])
        return _decode(self._reader.readline())

    def add(self, label: str, outcomes: Iterable[Evaluation]) -> None:
        """Record outcomes. Once this returns they survive the death of the process."""
        for outcome in outcomes:
            if self._context and not (self._contexts and self._contexts[-1][1] == self._context):
                self._append(["context", *self._context])
            given, returned = self._pack(outcome.parameters), self._pack(outcome.statistics)
            place = ["simulation", label, outcome.index, outcome.seed]
            timing = [round(outcome.seconds, 6), *([True] if outcome.timed_out else [])]
            self._append([*place, given, returned, outcome.error, *timing])

    def retry(self, label: str, indices: Iterable[int]) -> None:
        """Have these simulations run again when they are next asked for."""
        for index in indices:
            self._append(["retry", label, index])

    def close(self) -> None:
        """Flush the journal to the disk and close it."""
        with self._writer, self._reader:
            if not self._broken:
                self._write(b"", sync=True)

    def _pack(self, values: dict[str, float] | None) -> list[str] | None:
        if values is None:
            return None
        names = tuple(values)
        if names not in self._digests:
            digest = blake2b(json.dumps(names).encode(), digest_size=8).hexdigest()
            self._append(["names", digest, names])
        packed = struct.pack(f"<{len(names)}d", *values.values())
        return [self._digests[names], b64encode(packed).decode()]

    def _append(self, record: list[Any]) -> None:
        line = _encode(record)
        self._write(line, sync=time.monotonic() - self._synced > SYNC_SECONDS)
        self._note(record, self._end)
        self._end += len(line)

    def _write(self, data: bytes, *, sync: bool) -> None:
        if self._broken:
            raise self._broken
        try:
            while data:
                data = data[self._writer.write(data) :]
            if sync:
                os.fsync(self._writer.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            self._broken = self._unwritable(error)
            raise self._broken from error

    def _unwritable(self, error: OSError) -> CascadefitError:
        return CascadefitError(
            f"Could not write {self.path}: {error.strerror}. The simulations recorded so far are "
            "safe. Mend that, and run the same command again to continue."
        )
