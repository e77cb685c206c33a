import numpy as np
import pytest

from mtsad.datamodules.injection import KINDS, Injector


@pytest.fixture
def series():
    noise = np.random.default_rng(0).normal(size=(4400, 5))
    noise[:, 1] = noise[:, 0] + 0.1 * noise[:, 1]
    noise[:, 4] = 3
    return noise[:2000], noise[2000:]


def test_only_the_labelled_cells_change_and_the_rows_given_do_not(series):
    training, rows = series
    before = rows.copy()
    injected = Injector(training, 0).inject(rows)
    expected = np.zeros(rows.shape, bool)
    for _, sensor, start, stop in injected.faults:
        expected[start:stop, sensor] = True
    changed = injected.values != rows
    assert np.array_equal(rows, before)
    assert not (changed & ~expected).any()
    assert np.array_equal(injected.labels, expected.any(axis=1))
    assert [fault.kind for fault in injected.faults] == [*KINDS] * 4
    assert all(changed[fault.start : fault.stop].any() for fault in injected.faults)
    assert not changed[:, 4].any()


def test_each_kind_is_what_its_name_says(series):
    training, rows = series
    injected = Injector(training, 1).inject(rows)
    for kind, sensor, start, stop in injected.faults:
        after = injected.values[start:stop, sensor]
        added = (after - rows[start:stop, sensor]) / training[:, sensor].std()
        assert {
            "spike": len(added) == 1 and 3 <= abs(added[0]) <= 8,
            "step": np.ptp(added) < 1e-9 and 1 <= abs(added[0]) <= 4,
            "drift": np.allclose(added, added[0] * np.arange(1, len(added) + 1)),
            "frozen": np.ptp(after) == 0,
            "noise": added.std() > 0.5,
            "relation": sensor < 2 and np.isin(after, training[:, sensor]).all(),
        }[kind]


def test_the_seed_decides_and_missing_cells_stay_missing(series):
    training, rows = series
    rows[::3, :2] = np.nan
    first, again, other = (Injector(training, seed).inject(rows) for seed in (0, 0, 1))
    assert np.array_equal(first.values, again.values, equal_nan=True)
    assert first.faults != other.faults
    assert np.array_equal(np.isnan(first.values), np.isnan(rows))


@pytest.mark.parametrize("rows", [3, 31, 150])
def test_a_few_constant_rows_still_get_a_fault(rows):
    labels = Injector(np.ones((50, 2)), 0).inject(np.ones((rows, 2))).labels
    assert labels.any()
    assert not labels.all()
