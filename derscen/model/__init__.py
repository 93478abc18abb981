"""The portfolio's physics, equations (1) to (12): written once in Pyomo, then used as arrays."""
