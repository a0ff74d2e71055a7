"""Mutual TLS for the clusters that we start: the user's own settings, or keys made for the run."""

import copy
import os
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING

from ...errors import InputError

if TYPE_CHECKING:
    from distributed import Security

ROLES = ("client", "scheduler", "worker")
FILES = ("tls_ca_file", *(f"tls_{role}_{part}" for role in ROLES for part in ("cert", "key")))


def security_for_cluster(tls: bool) -> "Security | None":
    """Return what a new cluster and its client authenticate with, or None if the user opts out."""
    from distributed import Security

    own = Security()
    # Settings for a client alone are those of some other cluster.
    has_own = any(own.get_tls_config_for_role(role)["cert"] for role in ROLES[1:])
    if not tls:
        if own.require_encryption:
            raise InputError(
                "[cluster] has tls = false, but Dask's distributed.comm.require-encryption is set. "
                "Remove one of them."
            )
        return None
    return checked(own) if has_own else _made_for_the_run()


def checked(given: "Security") -> "Security":
    """Return a user's settings with absolute paths, which hold in a job too, or refuse them."""
    security = copy.copy(given)
    security.require_encryption = True
    for field in FILES:
        value = getattr(security, field)
        key = "distributed.comm." + field.replace("ca_file", "ca-file").replace("_", ".")
        if not value and not field.endswith("key"):  # A certificate's file may hold its key.
            raise InputError(
                f"Dask's TLS settings lack {key}. Give all of them, or remove those of the "
                "scheduler and the worker to have keys made for the run."
            )
        if value and "\n" not in str(value):
            path = os.path.abspath(os.path.expanduser(value))
            if not os.path.isfile(path):
                raise InputError(f"Dask's setting {key} names {path}, which does not exist.")
            setattr(security, field, path)
    return security


def _made_for_the_run() -> "Security":
    """Return one self-signed certificate for every role, in memory.

    Dask's `Security.temporary` is valid only from this second, which a node whose clock is a
    little behind would refuse.
    """
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec
    from distributed import Security

    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "cascadefit")])
    certificate = (
        x509.CertificateBuilder()
        .subject_name(name)
        .issuer_name(name)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))
        .not_valid_after(now + timedelta(days=365))
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    public = certificate.public_bytes(pem).decode()
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    texts = {field: secret.decode() if field.endswith("key") else public for field in FILES}
    return Security(require_encryption=True, **texts)
