"""Dynamic programming for a site with one battery, which needs no LP and no convexity.

The modules are plain Python on arrays, so a live decision can run them without loading Numba. `compiled`
gives the same functions as machine code.
"""
