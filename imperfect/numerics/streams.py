"""Random streams in which any draw can be had directly, whatever the thread or the order.

Each stream is SplitMix64 (Steele, Lea and Flood, 2014) from its own random 64-bit key.
"""

import numpy as np
from numpy.typing import NDArray

from imperfect.errors import ModelError
from imperfect.numerics.elementary import from_bits
from imperfect.numerics.jit import inline

Seed = int | np.random.SeedSequence | np.random.Generator | None

_ONE_BITS = int(np.float64(1).view(np.int64))


def generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ModelError(f"seed must be a whole number of at least 0, not {seed!r}.") from None


def stream_keys(rng: np.random.Generator, n: int) -> NDArray[np.uint64]:
    return rng.integers(0, 1 << 64, size=n, dtype=np.uint64)


@inline
def uniform(key: np.uint64, index: int) -> float:
    """Draw number `index` of a stream: uniform, and never 0 or 1."""
    z = key + np.uint64(index) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    fraction = np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(12))
    return from_bits(fraction | _ONE_BITS) - (1.0 - 2.0**-53)  # type: ignore[arg-type]
