"""Testing a logger that only writes files."""
