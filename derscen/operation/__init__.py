"""Continuous operation: one timeline, windows that roll along it, and the controllers that act in them."""
