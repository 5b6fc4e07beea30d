import pytest

from tampering import TamperedDriver, profile_with


@pytest.fixture
def plug_in(mocker):
    """Makes a driver, which the next command gets whatever simulated profile it names."""

    def plug_in(**settings):
        driver = TamperedDriver(profile_with(driver=settings))
        mocker.patch("galvo_drivers.simulator.SimulatorSettings.create_driver", return_value=driver)
        return driver

    return plug_in
