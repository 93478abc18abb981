"""Independent random streams from the config's one seed."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """The numbers are part of every result, so they never change. SDDP's lanes use 1 and 2."""

    TRAINING_PATHS = 10
    OUTCOMES = 11
    SPREAD = 12
    RESTARTS = 13
    SIMULATION = 14
    VALIDATION = 15
    HEDGE_TRIALS = 30


def random_stream(seed: int, stream: Stream, start: float = 0.0) -> np.random.Generator:
    """Keyed by the start's value, so that a start's paths do not depend on the other starts."""
    return np.random.default_rng([seed, stream, round(start * 1e9)])
