"""Signal generators, reached through VISA. `source.open_visa` is the way in."""
