"""ADCs that stream over a serial port."""
