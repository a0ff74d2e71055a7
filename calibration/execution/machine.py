"""A fingerprint of what decides the last digits of the driver's arithmetic."""

import json
import platform
from hashlib import blake2b
from importlib import import_module, metadata

PACKAGES = ("numpy", "scipy", "numba", "scikit-learn", "pyabc")


def this_machine() -> str:
    """Return a digest of the processor's features, its linear algebra and the libraries."""
    import numpy as np
    from threadpoolctl import threadpool_info

    core = "_core" if int(np.__version__.partition(".")[0]) >= 2 else "core"
    features = getattr(import_module(f"numpy.{core}._multiarray_umath"), "__cpu_features__", {})
    facts = [
        platform.machine(),
        platform.libc_ver(),
        sorted(name for name, present in features.items() if present),
        sorted({each["architecture"] for each in threadpool_info() if each.get("architecture")}),
        [metadata.version(package) for package in PACKAGES],
    ]
    return blake2b(json.dumps(facts).encode(), digest_size=8).hexdigest()
