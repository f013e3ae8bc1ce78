"""Which areas border on which."""

from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Ints
from dcsae.data.findings import Findings
from dcsae.data.rows import show


def read_neighbours(found: Findings, source: Any, labels: pd.Index) -> Ints:
    """Return the pairs of area numbers, each once with the lower first, in sorted order."""
    numbers = {show(label): number for number, label in enumerate(labels.tolist())}
    pairs = [[numbers[show(label)] for label in pair] for pair in np.asarray(source, dtype=object)]
    return np.unique(np.sort(pairs, axis=1), axis=0)
