"""Quality control: what has changed, if fresh spots no longer lie where a calibration says."""
