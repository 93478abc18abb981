"""Plain words for the terms that tables use but do not explain."""

CONTROLLERS = {
    "as configured": "runs each site by its own operation.controller.",
    "sddp": "plans against many possible futures at once.",
    "deterministic": "plans again each period, as if one forecast were sure.",
    "hedged": "does the same, with safety margins tuned on the past.",
    "rule": "follows thresholds tuned on the past, and plans nothing.",
    "passive": "optimises nothing: batteries rest, and loads run when they fall due.",
    "hindsight": "knows the whole future. It is the limit, not a real controller.",
}
SHARED = {"SDDP": CONTROLLERS["sddp"], "±": "gives a 95% interval."}  # a backtest explains these too
VALIDATION = {
    **SHARED,
    "A scenario tree": "plans against a few futures, which branch from period to period.",
    "A start": "is the wind in the first period, as a share of capacity.",
}
TRAINING = {
    "The lower bound": "is a cost that no policy can beat on average, in the model.",
    "The gap": "is how far the trained policy's simulated cost lies above that.",
}
