"""Relay tests: a plan's settings become shots, and the contact's answers become checks."""
