"""Checks that a resumed run's simulator still gives the results that the run has recorded."""

from collections.abc import Iterator, Sequence

from ...calibration.execution import Executor
from ...calibration.stages import Stage
from ...diagnostic import Diagnostic, warning
from ...errors import InputError


class SimulatorChanged(InputError):
    """The simulator no longer gives a result that the run has recorded."""


def check_recorded(stages: Sequence[Stage], executor: Executor) -> Iterator[Diagnostic]:
    """Run the latest recorded simulation again, and refuse a simulator that has changed.

    Yield a warning if the result differs for what may be another reason.
    """
    if executor.journal is None or (latest := executor.journal.latest()) is None:
        return
    label, recorded = latest
    stage = next((each for each in stages if label.startswith(f"{each.name}/")), stages[-1])
    call = stage.simulator, recorded.parameters, recorded.seed
    again = executor.once(*call)
    names = [target.name for target in stage.targets]  # Others may vary, as a running time does.
    if again.timed_out or not (difference := recorded.differs_from(again, names)):
        return
    said = f"a recorded simulation, with seed {recorded.seed}, was run again: {difference}"
    doubt = "If a file or a package that it uses has changed, choose a new --out."
    if again.differs_from(executor.once(*call), names):
        yield warning(f"{said} The simulator takes chance from more than its seed. {doubt}")
    elif executor.journal.has_moved and again.error is None:
        yield warning(f"{said} The other processor or libraries may explain that. {doubt}")
    else:
        raise SimulatorChanged(
            f"The simulator has changed since this run began: {said}\nIt uses a file, a package or "
            "a setting that is not saved with the run. Nothing was changed. Choose another --out, "
            "or undo the change to continue."
        )
