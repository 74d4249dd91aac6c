"""Random streams that depend on a seed and a purpose, never on what ran before."""

import hashlib

import numpy as np


def stream(seed: int, *key: str | int | float) -> np.random.Generator:
    """Return a random generator. The same seed and key always give the same stream."""
    digest = hashlib.sha256("/".join(map(str, (seed, *key))).encode()).digest()
    return np.random.Generator(np.random.PCG64(int.from_bytes(digest[:16], "little")))
