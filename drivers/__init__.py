"""Move samples and contact states between the bench and its devices, real or simulated."""
