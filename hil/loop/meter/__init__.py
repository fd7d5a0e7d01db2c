"""Taking a meter's readings while a stimulus plays, and putting them on its time axis."""
