"""The series that a config names, and what is known of each at a given moment."""
