"""Waveforms whose truth is known in closed form."""
