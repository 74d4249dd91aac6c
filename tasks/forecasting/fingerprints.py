"""The hashes that fingerprints are made of."""

import hashlib

import numpy as np
from numpy.typing import NDArray

from tailcast.core.arrays import Floats

Hashes = NDArray[np.uint64]


def mix(values: Hashes) -> Hashes:
    """Apply the SplitMix64 finaliser. Fingerprints are stored, so no library's hash will do."""
    values = (values ^ (values >> 30)) * 0xBF58476D1CE4E5B9
    values = (values ^ (values >> 27)) * 0x94D049BB133111EB
    return np.asarray(values ^ (values >> 31), dtype=np.uint64)


def salt(settings: str) -> Hashes:
    return np.frombuffer(hashlib.sha256(settings.encode()).digest()[:8], dtype="<u8")


def row_fingerprints(rows: Floats, settings: str) -> Hashes:
    """Hash the settings and each row's numbers, less the last bits that machines may differ in."""
    result = salt(settings)
    for column in np.nan_to_num(rows, nan=-1e30).astype(np.float32).T:
        result = mix(result ^ column.copy().view(np.uint32).astype(np.uint64))
    return result
