"""Results: saved and opened again, and written as text, HTML or JUnit."""
