"""Play a scenario, score estimators against its truth, and save the run."""
