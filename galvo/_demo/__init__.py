"""The whole job on a simulated rig: survey, calibrate, aim, and compare with the truth."""
