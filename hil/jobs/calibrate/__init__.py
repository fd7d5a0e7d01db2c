"""Measuring what a bench does to a signal."""
