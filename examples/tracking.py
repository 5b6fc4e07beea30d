"""Keep the beam on a moving target, with an `aim` that does not wait for the mirrors to settle."""

import numpy as np

import galvo
from galvo.testing import simulated_calibration

# For a real rig, name its profile and the file of its calibration.
PROFILE = "simulated-flawed"
CALIBRATION = simulated_calibration(PROFILE)
FRAME_TIME = 0.002


def locate(frame: int) -> np.ndarray:
    """Where a tracker sees the target, in metres. This one flies a loop at about 0.5 m/s."""
    angle = 2.5 * frame * FRAME_TIME
    return np.array([0.2 * np.cos(angle), 0.2 * np.sin(angle), 1.5 + 0.1 * np.sin(angle)])


misses = []
with galvo.Scanner.open(PROFILE, calibration=CALIBRATION) as scanner:
    scanner.aim(locate(0))
    with scanner.laser():
        for frame in range(500):
            target = locate(frame)
            scanner.aim(target, wait=False, lit=True)
            scanner.wait(FRAME_TIME)  # A real tracker would be waiting for its next frame here.
            if scanner.is_simulated:
                misses.append(scanner.simulator.miss(target))

if misses:
    print(f"At each frame's end the beam was within {1e3 * max(misses):.3f} mm of its target.")
