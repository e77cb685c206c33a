"""What every check is made of."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


class ContractError(Exception):
    """A method broke a rule that its scores can only be trusted under."""


def require(holds: bool | np.bool_, complaint: str) -> None:
    if not holds:
        raise ContractError(complaint)


def close(found: NDArray[Any], expected: NDArray[Any], tolerance: float) -> bool:
    size = float(np.abs(expected).max())
    return np.allclose(found, expected, rtol=tolerance, atol=tolerance * size)
