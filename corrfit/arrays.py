"""Short names for the array types that every stage passes."""

import numpy as np

Array = np.ndarray
Arrays = dict[str, Array]
