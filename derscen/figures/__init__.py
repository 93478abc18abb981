"""Figures. Each is a function that draws tables on an empty Matplotlib figure."""
