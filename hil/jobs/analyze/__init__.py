"""What a recording holds: its fundamentals, three-phase sets, estimates and events."""
