"""Size limits, far above real use. A config over a limit is refused before it can exhaust the machine."""

FILE_BYTES = 4_000_000
NESTING = 20
ALIASES = 1_000
VALUES = 200_000  # with every alias expanded
MAGNITUDE = 1e12
PERIODS = 10_000
HORIZON_HOURS = 500_000
STARTS = 1_000
ASSETS = 1_000
TREES = 100
TREE_NODES = 200_000
PATHS = 1_000_000
SAMPLED_VALUES = 100_000_000  # paths x periods x starts
OUTCOMES = 100_000
ORDER = 200
PRICE_STATES = 100
LANES = 1_024
SITES = 100_000
OPTIONS = 1_000
SWEEP_KEYS = 100
SWEEP_CASES = 10_000
PROBLEMS = 200  # the most that one error lists
