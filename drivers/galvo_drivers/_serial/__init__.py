"""DACs on a serial port."""
