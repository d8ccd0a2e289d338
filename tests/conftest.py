"""Fixtures that the whole suite shares. A simulation is made once, and must not be changed by a test."""

import ipaddress
import signal
import socket

import pytest

from tests.support import ESA_FOLDER, simulated

# A shell's background job ignores Ctrl-C, and would pass that on to the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True, scope="session")
def _loopback_only():
    """Fail, rather than reach out, if anything in this process looks up or connects to another machine."""

    def check(host):
        try:
            local = host in (None, "", "localhost") or ipaddress.ip_address(host).is_loopback
        except ValueError:
            local = False
        assert local, f"a test tried to reach {host}"

    connect, getaddrinfo = socket.socket.connect, socket.getaddrinfo

    def guarded_connect(self, address):
        if self.family in (socket.AF_INET, socket.AF_INET6):
            check(address[0])
        return connect(self, address)

    def guarded_lookup(host, *args, **kwargs):
        check(host)
        return getaddrinfo(host, *args, **kwargs)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(socket.socket, "connect", guarded_connect)
        patch.setattr(socket, "getaddrinfo", guarded_lookup)
        yield


@pytest.fixture(scope="session")
def esa_orbits():
    files = [ESA_FOLDER / f"esa-trailing.oem{number}" for number in (1, 2, 3)]
    if not all(path.exists() for path in files):
        pytest.skip(f"ESA's orbit files are not in {ESA_FOLDER}; set LISARANGING_ORBITS to their folder")
    return [str(path) for path in files]


@pytest.fixture(scope="session")
def two_hours():
    """The paper's day, shortened, from lisainstrument."""
    return simulated("paper-day", "duration=2 h")


@pytest.fixture(scope="session")
def fast_hour():
    return simulated("paper-day", "duration=1 h", "engine=fast")
