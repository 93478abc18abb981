"""Decisions for a real site, from a measured state."""
