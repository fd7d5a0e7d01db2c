"""A hardware-in-the-loop test bench for power-system measurement."""
