"""Visit a list of targets in 3D, each for its own time, on the hardware clock."""

import galvo
from galvo import paths
from galvo.testing import simulated_calibration

# For a real rig, name its profile and the file of its calibration.
PROFILE = "simulated-flawed"
CALIBRATION = simulated_calibration(PROFILE)

targets = [(0.10, -0.20, 1.5), (-0.15, 0.05, 1.2), (0.25, 0.20, 2.0), (0.00, 0.00, 1.8)]
path = paths.points(targets, dwell=[0.005, 0.005, 0.020, 0.010])

with galvo.Scanner.open(PROFILE, calibration=CALIBRATION) as scanner:
    result = scanner.run(path)

print(result)
if result.measured is not None:
    # Any signal on the sample clock, such as a detector's, is split by target in this way.
    measured = result.plan.average(result.measured)
    for target, (a, b) in zip(targets, measured, strict=True):
        print(f"{target} m: the mirrors were at {a:+.4f} V and {b:+.4f} V")
