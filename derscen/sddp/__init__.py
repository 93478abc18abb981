"""Stochastic dual dynamic programming on stage LPs. This package knows nothing of energy."""
