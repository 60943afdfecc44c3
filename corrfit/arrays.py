"""The array types that every stage passes, and sampling from them."""

import numpy as np

Array = np.ndarray
Arrays = dict[str, Array]


def even_sample(count: int, most: int) -> Array:
    """At most `most` of `count` positions, evenly spaced."""
    return np.linspace(0, count - 1, min(most, count)).astype(int)
