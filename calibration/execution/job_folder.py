"""A private folder that SLURM jobs can see, for their keys and logs, and the tidying up after."""

import os
import shutil
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

from ...errors import InputError

#: Collects the ids of jobs until its input closes, which happens however the driver ends.
SENTRY = 'ids=$(cat); for id in $ids; do $2 "$id"; done; rm -rf "$1"'
TIDY_SECONDS = 30


class JobFolder:
    """A folder that only the user can read. It goes, and the jobs with it, when the driver does."""

    def __init__(self, parent: str, cancel_command: str) -> None:
        place = os.path.abspath(os.path.expanduser(os.path.expandvars(parent)))
        try:
            self.path = Path(tempfile.mkdtemp(prefix=".cascadefit-jobs-", dir=place))
        except OSError as error:
            raise InputError(
                f"The jobs' keys and logs cannot be kept in {place}: {error.strerror}. Set "
                "shared_temp_directory under [cluster.slurm.options] to a folder that jobs can see."
            ) from None
        self._sentry = subprocess.Popen(
            ["/bin/sh", "-c", SENTRY, "sentry", self.path, cancel_command],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,
        )

    def keep_secret(self, name: str, text: str) -> str:
        """Write a file that only the user can read, and return its path."""
        file = self.path / name
        file.touch(mode=0o600)
        file.write_text(text)
        return str(file)

    def cancel_at_the_end(self, job_id: str) -> None:
        """Have a job cancelled by `close`, or when the driver ends."""
        assert self._sentry.stdin is not None
        with suppress(OSError, ValueError):
            self._sentry.stdin.write(f"{job_id}\n".encode())

    def close(self) -> None:
        """Remove the folder, and cancel the jobs."""
        with suppress(subprocess.TimeoutExpired):
            self._sentry.communicate(timeout=TIDY_SECONDS)
        shutil.rmtree(self.path, ignore_errors=True)
