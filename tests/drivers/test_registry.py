"""Finding backends, ours and other people's."""

import subprocess
import sys

import pytest

import galvo
from galvo._profile.files import find_profile, shipped_profiles
from galvo_drivers._registry import (
    UnknownBackendError,
    backend_names,
    parse_settings,
    settings_model,
)

PLUGIN = """
from galvo_drivers import Capabilities, Driver, DriverSettings

written = []

class AcmeDriver(Driver):
    def open(self):
        return Capabilities(volt_ranges=((-2, 2), (-2, 2)))

    def write(self, volts):
        written.append(volts)

    def close(self):
        written.append("closed")

class AcmeSettings(DriverSettings):
    unit: int

    def create_driver(self):
        return AcmeDriver()
"""


@pytest.fixture
def acme(tmp_path, monkeypatch):
    """An installed package with one sound backend and several broken ones."""
    (tmp_path / "acme_dac.py").write_text(PLUGIN)
    metadata = tmp_path / "acme_dac-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: acme-dac\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(
        "[galvo.drivers]\n"
        "acme = acme_dac:AcmeSettings\n"
        "simulator = acme_dac:AcmeSettings\n"
        "gone = acme_dac:Missing\n"
        "muddled = acme_dac:AcmeDriver\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path
    sys.modules.pop("acme_dac", None)


def acme_profile(folder, keys):
    axes = "[axes]" + find_profile("serial-dac").read_text().partition("[axes]")[2]
    path = folder / "acme.toml"
    path.write_text(f'version = 1\n[driver]\nbackend = "acme"\n{keys}\n{axes}')
    return path


def test_an_installed_backend_gets_the_limits_and_the_parking_for_free(acme):
    assert "acme" in backend_names()
    with galvo.Scanner.open(acme_profile(acme, "unit = 3")) as scanner:
        scanner.move(volts=(0.05, 0.0))
        with pytest.raises(galvo.LimitError, match="-2 to 2 V"):
            scanner.move(volts=(3.0, 0.0))
    assert sys.modules["acme_dac"].written[-3:] == [(0.05, 0.0), (0.0, 0.0), "closed"]


def test_an_installed_backend_has_its_keys_checked(acme):
    with pytest.raises(galvo.ProfileError, match=r"driver\.unit"):
        galvo.load_profile(acme_profile(acme, 'unit = "three"'))


def test_a_plugin_cannot_replace_a_built_in_backend(acme):
    assert settings_model("simulator").__name__ == "SimulatorSettings"


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"backend": "gone"}, "failed to load"),
        ({"backend": "muddled"}, "not a subclass"),
        ({"backend": "nidaq"}, "choose from acme, .*nidaqmx"),
        ({}, "set `backend`"),
    ],
)
def test_a_backend_that_cannot_be_used_is_explained(acme, table, message):
    with pytest.raises(UnknownBackendError, match=message):
        parse_settings(table)


def test_reading_every_shipped_profile_loads_no_vendor_library():
    script = (
        "import sys, galvo\n"
        "for name in sys.argv[1:]: galvo.load_profile(name).rig\n"
        "print(*{'nidaqmx', 'grpc', 'pyvisa', 'serial'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, *shipped_profiles()]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "\n"


def test_every_backend_has_a_shipped_profile():
    backends = {galvo.load_profile(name).backend for name in shipped_profiles()}
    assert backends == {"simulator", "nidaqmx", "visa", "serial", "waveplayer"}
