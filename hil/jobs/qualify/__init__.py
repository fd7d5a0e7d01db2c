"""Testing an acquirer against its data sheet."""
