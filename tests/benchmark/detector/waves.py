"""Four slow waves with a little noise, a minute apart. The first 2,000 rows are for fitting."""

from functools import cache

import numpy as np
import pandas as pd

from mtsad.benchmark import Detector

NAMES = ["flow", "level", "speed", "heat"]


def waves(rows=3000, noise=0.05):
    values = np.sin(2 * np.pi * np.arange(rows)[:, None] / [200, 310, 130, 470])
    values += noise * np.random.default_rng(0).normal(size=values.shape)
    times = pd.date_range("2024-03-01 00:00+01:00", periods=rows, freq="min", name="time")
    return pd.DataFrame(values + np.array([10, 50, 0, 20]), columns=NAMES).assign(time=times)


def later():
    return waves()[2000:].reset_index(drop=True)


def fitted_on(frame, model="ensemble", **options):
    """The detector keeps what it was told in `said`."""
    said = []
    detector = Detector.fit(frame, model, on_warning=said.append, **options)
    detector.said = said
    return detector


@cache
def fitted(model="ensemble"):
    return fitted_on(waves()[:2000], model)


def of_kind(events, kind):
    found = events[events["kind"] == kind]
    return [
        (each.first_row, each.last_row, [n for n, _ in each.causes]) for each in found.itertuples()
    ]
