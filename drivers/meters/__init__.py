"""Devices that report their own readings: PMUs, panel meters, boards and models."""
