"""A cluster that we start admits only the run's own processes. Everything is on loopback."""

from contextlib import closing

import dask
import psutil
import pytest
from distributed import Client

from cascadefit.calibration.execution import ClusterSettings, open_executor
from cascadefit.calibration.execution.cluster import Cluster
from cascadefit.calibration.execution.security import ROLES, security_for_cluster
from cascadefit.errors import CascadefitError, InputError


def listening():
    return {each.laddr for each in psutil.Process().net_connections() if each.status == "LISTEN"}


def own_settings(folder):
    """Write a certificate, and return Dask's settings for it, by relative paths."""
    made = security_for_cluster(True)
    (folder / "cert.pem").write_text(made.tls_ca_file)
    (folder / "key.pem").write_text(made.tls_client_key)
    settings = {"ca-file": "cert.pem"}
    for role in ROLES:
        settings |= {f"{role}.key": "key.pem", f"{role}.cert": "cert.pem"}
    return {f"distributed.comm.tls.{key}": value for key, value in settings.items()}


def test_a_client_without_the_runs_certificate_is_refused():
    before = listening()
    with closing(Cluster(ClusterSettings(), workers=1)) as cluster:
        ours = cluster.connect()
        address = ours.scheduler.address
        (worker,) = ours.nthreads()
        assert address.startswith("tls://127.0.0.1:")
        opened = {f"tls://{ip}:{port}" for ip, port in listening() - before}
        assert opened == {address, worker}  # No HTTP port.

        stranger = security_for_cluster(True)
        stranger.tls_ca_file = ours.security.tls_ca_file  # It trusts us; we must not trust it.
        for target, security in ((address, stranger), (address.replace("tls", "tcp"), None)):
            with pytest.raises(OSError):
                Client(target, security=security, timeout=0.5, set_as_default=False)
        assert len(ours.cluster.scheduler.clients.keys() - {"fire-and-forget"}) == 1
        with Client(address, security=ours.security, set_as_default=False) as holder:
            assert holder.submit(abs, -3).result() == 3


def test_opting_out_is_explicit():
    with closing(Cluster(ClusterSettings(tls=False), workers=1)) as cluster:
        assert cluster.connect().scheduler.address.startswith("tcp://127.0.0.1:")
    required = dask.config.set({"distributed.comm.require-encryption": True})
    with required, pytest.raises(InputError, match="Remove one"):
        security_for_cluster(False)


def test_a_users_own_settings_win(tmp_path, monkeypatch):
    def answer(address):
        settings = ClusterSettings(connect_seconds=2)
        with open_executor(1, scheduler=address, settings=settings) as executor:
            return next(executor.simulate("a", lambda p, s: {"y": 2}, [{}])).statistics

    monkeypatch.chdir(tmp_path)
    settings = own_settings(tmp_path)
    with closing(Cluster(ClusterSettings(), workers=1)) as cluster:
        with dask.config.set(settings):
            client = cluster.connect()
            assert client.security.tls_worker_key == str(tmp_path / "key.pem")
            assert answer(client.scheduler.address) == {"y": 2}
        with pytest.raises(CascadefitError, match="Could not reach"):
            answer(client.scheduler.address)
    for change, cause in (("lost.pem", "does not exist"), (None, "lack")):
        broken = dask.config.set(settings | {"distributed.comm.tls.ca-file": change})
        with broken, pytest.raises(InputError, match=cause):
            security_for_cluster(True)
