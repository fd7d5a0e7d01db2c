"""How what comes back is tied to the time of the truth."""
