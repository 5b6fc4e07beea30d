import subprocess
import sys

import galvo


def test_aiming_loads_no_vendor_library_no_plotting_and_no_opencv():
    script = (
        "import sys, galvo; galvo.Scanner.open('simulated').close(); galvo.calibrate, galvo.paths;"
        "print(*{'nidaqmx', 'pyvisa', 'serial', 'matplotlib', 'cv2'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []


def test_every_public_name_exists_and_explains_itself():
    for module in (galvo, galvo.geometry, galvo.paths, galvo.camera, galvo.testing):
        assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []
