"""How the command line ends: exit codes, messages in place of tracebacks, and signals."""

import io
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
RESUMABLE = ("run", "calibrate", "scenarios", "sensitivity", "verify", "prior-predictive")


class Stopped(BaseException):
    """Ctrl-C, SIGTERM or SIGHUP. Libraries that handle KeyboardInterrupt let this pass."""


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
            # A second Ctrl-C means "now". A hang-up comes twice, from the shell and the system.
            is_hang_up = each not in (signal.SIGINT, signal.SIGTERM)
            signal.signal(each, lambda *_, wait=is_hang_up: None if wait else os._exit(FAILED))
        with suppress(OSError):
            os.write(2, os.fsencode(farewell + "\n"))
        timer.start()
        raise Stopped

    for stream in (sys.stdout, sys.stderr):
        # On Windows, output to a file is in a code page such as cp1252, which lacks most letters.
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors="backslashreplace")
    driver = os.getpid()
    timer = threading.Timer(GRACE_SECONDS, os._exit, [FAILED])
    timer.daemon = True
    previous = {}
    if threading.current_thread() is threading.main_thread():
        endings = [signal.SIGINT, signal.SIGTERM]
        # Under nohup a hang-up is ignored, and must stay so.
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            endings.append(signal.SIGHUP)
        previous = {each: signal.signal(each, stop) for each in endings}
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
