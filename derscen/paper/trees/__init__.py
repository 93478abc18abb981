"""Scenario trees: the method that the paper compares SDDP with."""
