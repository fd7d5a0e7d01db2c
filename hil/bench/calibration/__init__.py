"""What a calibration holds, and where it is kept."""
