"""Errors against the truth, and the verdicts that they earn."""
