"""Setting a bench up: finding devices, writing its file, and standing in for hardware."""
