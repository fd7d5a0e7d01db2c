"""The P and M class tests of IEC/IEEE 60255-118-1, on ideal samples or through a bench."""
