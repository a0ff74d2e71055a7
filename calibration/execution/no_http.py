"""Closes the HTTP port that Dask opens on every scheduler and worker, which has no authentication.

Dask has no setting for it. A worker in a job loads this module with ``--preload``.
"""

from typing import Any


async def dask_setup(server: Any) -> None:
    """Stop listening for HTTP. This must run on the server's own event loop."""
    server.http_server.stop()
