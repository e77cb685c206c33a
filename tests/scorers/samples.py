"""Small method outputs for the scorers' tests."""

import numpy as np


def outputs(rows, sensors=5, seed=0, missing=0.0):
    """Every output a scorer can read, with correlated sensors of different scales."""
    generator = np.random.default_rng(seed)
    shared = generator.normal(size=(rows, 1))
    forecast = (shared + 0.5 * generator.normal(size=(rows, sensors))) * np.arange(1, sensors + 1)
    error = np.abs(forecast) / 10
    return {
        "observed": generator.random((rows, sensors)) >= missing,
        "error": error,
        "residual": forecast / 10,
        "forecast": forecast,
        "sensor_score": error**2,
        "score": generator.random(rows),
    }


def cut(named, start, stop=None):
    return {name: array[start:stop].copy() for name, array in named.items()}


def masked_errors(*parts):
    return np.concatenate([np.where(part["observed"], part["error"], np.nan) for part in parts])


def normalised(values, validation, centre=np.nanmedian):
    lower, upper = np.nanquantile(validation, [0.25, 0.75], axis=0)
    return (values - centre(validation, axis=0)) / (upper - lower + 0.01)
