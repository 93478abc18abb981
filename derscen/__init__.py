"""Schedule distributed energy resources under uncertainty."""

__version__ = "0.1.0"
