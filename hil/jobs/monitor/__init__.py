"""Live estimates of an input, with no source and so no truth."""
