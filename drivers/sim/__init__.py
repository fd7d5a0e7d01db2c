"""Simulated drivers that misbehave as hardware does."""
