"""The relay under test: how its contact is sensed, and the models that can stand in for it."""
