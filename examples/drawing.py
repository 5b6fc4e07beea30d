"""Draw a square round a circle on a tilted board, and save a plot of the plan as drawing.png."""

import numpy as np

import galvo
from galvo import paths
from galvo.testing import simulated_calibration

# For a real rig, name its profile and the file of its calibration.
PROFILE = "simulated-flawed"
CALIBRATION = simulated_calibration(PROFILE)

center = np.array([0.0, 0.05, 1.5])
right, up = np.array([0.8, 0.0, 0.6]), np.array([0.0, 1.0, 0.0])
corners = [center + 0.15 * (x * right + y * up) for x, y in [(-1, -1), (1, -1), (1, 1), (-1, 1)]]

square = paths.polyline(corners, speed=20, closed=True)
circle = paths.circle(center, 0.1, speed=20, normal=np.cross(right, up))

with galvo.Scanner.open(PROFILE, calibration=CALIBRATION) as scanner:
    plan = scanner.plan((square + circle).repeat(5))
    plan.plot("drawing.png")
    result = scanner.run(plan)

print(result)
