"""IEC 61850 on a network port: Sampled Values out, and GOOSE back. Linux only."""
