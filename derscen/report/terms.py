"""Plain words for the terms that tables use but do not explain."""

CONTROLLERS = {
    "as configured": "means that each site uses the controller named in its own operation.controller.",
    "sddp": (
        "is stochastic dual dynamic programming. It plans for many possible futures at once, so it allows "
        "for errors in the forecast."
    ),
    "deterministic": (
        "is model predictive control. It makes a new plan in each period, assuming that the forecast is "
        "exactly right."
    ),
    "hedged": "is model predictive control with safety margins, which are tuned on past data.",
    "rule": "makes no plan. It charges and discharges by simple thresholds, which are tuned on past data.",
    "passive": "is no control: batteries stay idle, and loads run as soon as they are needed.",
    "hindsight": (
        "is perfect foresight: it knows all future demand, generation and prices. No real controller can, so "
        "it shows the most that could have been saved."
    ),
}
CONTROLS = {
    "follow": "means that the battery responds to the meter within each period.",
    "fixed": "means that batteries hold a fixed power through each period.",
    "known": "assumes that each period's average demand and generation are known when it begins.",
}
SHARED = {  # a backtest explains these too
    "SDDP": CONTROLLERS["sddp"],
    "±": "gives the 95% interval, which shows how far chance alone could move a figure.",
}
VALIDATION = {
    **SHARED,
    "A scenario tree": (
        "plans for a small number of possible futures, which branch from one period to the next."
    ),
    "A start": "is the wind power in the first period, as a share of capacity.",
}
TRAINING = {
    "The lower bound": "is an expected cost that no policy can beat under the uncertainty model.",
    "The gap": (
        "is how far the trained policy's simulated cost lies above the lower bound. A small gap means that "
        "the policy is close to optimal."
    ),
}
ONE_CYCLE = "One cycle is one full discharge of the batteries' usable capacity."
