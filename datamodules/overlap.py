"""Finding test rows that are also training rows."""

import numpy as np
from numpy.typing import NDArray

SHARED_ROWS = "Training and test data are identical"
# Fewer distinct rows can repeat by chance, in a plant of switches or a coarse periodic signal.
_LEAST_DISTINCT = 50


def shared_rows(training: NDArray[np.float64], test: NDArray[np.float64]) -> list[str]:
    """Words for the stretches of test rows that follow one another in training too, if any."""
    known, hashes = _row_hashes(training), _row_hashes(test)
    rows = min(len(known), len(hashes))
    if np.array_equal(known[:rows], hashes[:rows]) and len(np.unique(known)) > 1:
        return [f"{'all' if len(known) == len(hashes) else 'the first'} {rows:,} rows"]
    follows = np.isin(_pair_hashes(hashes), _pair_hashes(known))
    edges = np.flatnonzero(np.diff(follows, prepend=False, append=False)).reshape(-1, 2)
    return [
        f"test rows {start:,} to {last:,}"
        for start, last in edges[edges[:, 1] - edges[:, 0] >= _LEAST_DISTINCT - 1].tolist()
        if len(np.unique(hashes[start : last + 1])) >= _LEAST_DISTINCT
    ]


def _row_hashes(values: NDArray[np.float64]) -> NDArray[np.uint64]:
    weights = np.random.default_rng(0).integers(2**63, size=values.shape[1], dtype=np.uint64)
    hashes = np.empty(len(values), np.uint64)
    for start in range(0, len(values), 4096):
        # Adding 0 makes -0 equal to 0, and NaN has many spellings.
        bits = np.nan_to_num(values[start : start + 4096] + 0.0, nan=-1e308).view(np.uint64)
        # A round number's low bits are all 0, and a product only carries bits upwards.
        hashes[start : start + 4096] = (bits ^ (bits >> np.uint64(32))) @ (2 * weights + 1)
    return hashes


def _pair_hashes(hashes: NDArray[np.uint64]) -> NDArray[np.uint64]:
    return hashes[:-1] * np.uint64(0x9E3779B97F4A7C15) + hashes[1:]
