"""The standard's tests on a device that reports its own readings."""
