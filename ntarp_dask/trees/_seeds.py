"""Each node's own random numbers."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """The independent uses of a node's randomness."""

    DIRECTIONS = 0
    SAMPLE = 1
    HOLD_OUT = 2


def node_seed(seed: int, path: str, stream: Stream) -> int:
    """Derive a node's seed from its path, so that the order of growth changes nothing."""
    number = int("1" + path[1:].replace("1", "0").replace("2", "1"), 2)
    sequence = np.random.SeedSequence(seed, spawn_key=(stream, number))
    return int(sequence.generate_state(1, np.uint64)[0])
