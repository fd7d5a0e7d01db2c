"""What the bench can be asked to do. Each job returns a result."""
