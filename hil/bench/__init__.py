"""What is wired, and how it is opened and switched off safely."""
