"""A series of simulations that is under way."""

import time
from collections.abc import Iterator
from itertools import count, islice

from ..simulations.evaluation import Evaluation, OutOfTime
from ..simulations.journal import Journal
from .pool import Call, Stream

#: Finished outcomes may pile up behind a slow one, to this multiple of the calls in flight.
MAX_LEAD = 16
POLL_SECONDS = 0.2


class Submission:
    """Keeps a stream fed, records outcomes as they come, and gives them out in order.

    Attributes
    ----------
    finished
        Outcomes that have not been given out, by index.
    recalled
        The indices of those that came from the journal.
    """

    def __init__(
        self,
        label: str,
        stream: Stream,
        calls: Iterator[Call],
        journal: Journal | None,
        time_limit: float | None,
        deadline: float,
    ) -> None:
        self.label, self._stream, self._calls = label, stream, calls
        self._journal, self._time_limit, self._deadline = journal, time_limit, deadline
        self.finished: dict[int, Evaluation] = {}
        self.recalled: set[int] = set()
        self._read = 0

    def send_all(self) -> None:
        """Start every call, so that the workers go on while the caller does something else."""
        if self._stream.knows_pace and time.monotonic() < self._deadline:
            self._stream.submit_all(self._unrecorded(None))

    def in_order(self, ahead: bool = True) -> Iterator[Evaluation]:
        """Yield the outcomes. Unless `ahead`, a call is read only after the outcome before it."""
        stream = self._stream
        for head in count():
            # A replay reads one call at a time, so it starts no work that it will not use.
            fresh = self._unrecorded(1) if head == self._read else []
            if head == self._read:
                return
            while head not in self.finished or stream.in_flight:
                remaining = self._deadline - time.monotonic()
                if remaining <= 0:
                    self._collect(0)
                    if head in self.finished:
                        break
                    raise OutOfTime("The time limit has passed.")
                if ahead:
                    wanted = stream.wanted()
                    room = wanted - stream.in_flight - len(fresh)
                    room = min(room, head + MAX_LEAD * wanted - self._read)
                    fresh += self._unrecorded(max(room, 0))
                stream.submit(fresh)
                fresh = []
                patience = 0 if head in self.finished else min(POLL_SECONDS, remaining)
                self._collect(patience)
                if not patience:
                    break
            yield self.finished.pop(head)

    def close(self) -> None:
        """Abandon what is in flight."""
        self._stream.close()

    def _collect(self, patience: float) -> None:
        arrived = self._stream.collect(patience)
        if self._journal:
            self._journal.add(self.label, arrived)
        self.finished.update((outcome.index, outcome) for outcome in arrived)

    def _unrecorded(self, most: int | None) -> list[Call]:
        """Read up to `most` calls, and return those that have to be run."""
        fresh = []
        for call in islice(self._calls, most):
            self._read += 1
            if outcome := self._recall(call):
                self.finished[call.position] = outcome
                self.recalled.add(call.position)
            else:
                fresh.append(call)
        return fresh

    def _recall(self, call: Call) -> Evaluation | None:
        if not self._journal:
            return None
        outcome = self._journal.find(self.label, call.position, call.parameters, call.seed)
        limit = self._time_limit
        if outcome and outcome.timed_out and (limit is None or limit > outcome.seconds):
            return None  # It is allowed longer now.
        return outcome
