"""Play a recording through a bench, and see how faithfully it comes back."""
