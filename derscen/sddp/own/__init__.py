"""SDDP on your own Pyomo stage models."""
