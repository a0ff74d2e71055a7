"""How the command line ends: exit codes, messages in place of tracebacks, and signals."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from types import FrameType

from ..errors import CascadefitError, InputError
from ..shell import command_line
from .console import printable

BAD_INPUT, FAILED = 2, 1
#: After a signal, tidying up gets this long. Every finished simulation is on the disk already.
GRACE_SECONDS = 3.5
RESUMABLE = ("run", "calibrate", "scenarios", "sensitivity", "verify")


class Stopped(BaseException):
    """Ctrl-C or SIGTERM. Libraries that handle KeyboardInterrupt themselves let this pass."""


def exit_code_of(command: Callable[[], object], arguments: Sequence[str]) -> int:
    """Run a command, tell the user of any error, and return the exit code."""
    farewell = "\nStopped."
    if arguments and arguments[0] in RESUMABLE:
        again = command_line(["cascadefit", *arguments])
        farewell += f" Finished simulations are kept. To resume:\n  {again}"

    def stop(number: int, frame: FrameType | None) -> None:
        if os.getpid() != driver:  # A process that the user's code forked has inherited this.
            signal.signal(number, signal.SIG_DFL)
            return signal.raise_signal(number)
        for each in previous:
            signal.signal(each, lambda number, frame: os._exit(FAILED))
        with suppress(OSError):
            os.write(2, os.fsencode(farewell + "\n"))
        timer.start()
        raise Stopped

    driver = os.getpid()
    timer = threading.Timer(GRACE_SECONDS, os._exit, [FAILED])
    timer.daemon = True
    previous = {}
    if threading.current_thread() is threading.main_thread():
        previous = {each: signal.signal(each, stop) for each in (signal.SIGINT, signal.SIGTERM)}
    try:
        command()
    except SystemExit as request:
        return int(request.code or 0)
    except Stopped:
        return FAILED
    except CascadefitError as error:
        print(printable(f"Error: {error}"), file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except OSError as error:
        print(printable(f"Error: {error}"), file=sys.stderr)
        return FAILED
    finally:
        for each, handler in previous.items():
            signal.signal(each, handler)
    return 0
