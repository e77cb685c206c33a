"""Filling missing cells for methods that cannot take them, without looking ahead."""

from typing import TypeVar

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

Float = TypeVar("Float", bound=np.floating)


def fill_with_last(
    values: NDArray[Float], stretch_start: NDArray[np.int64], mean: NDArray[Float]
) -> NDArray[Float]:
    """Each NaN becomes the last value of its stretch, or the mean where there is none yet."""
    own_row = np.arange(len(values), dtype=np.int32)[:, None]
    last_row = np.maximum.accumulate(np.where(np.isnan(values), -1, own_row), axis=0)
    last_value = np.take_along_axis(values, last_row, axis=0)
    return np.where(last_row >= stretch_start[:, None], last_value, mean)


def fill_windows_by_spline(values: Tensor, mask: Tensor, mean: Tensor) -> Tensor:
    """Fill (batch, time, sensors) windows by a natural cubic spline through their observed cells.

    The last row is the one a forecaster must predict, so the spline does not see it; where it is
    missing it repeats the row before. A sensor without observations takes its mean.
    """
    if values.shape[1] == 1:
        return torch.where(mask, values, mean)
    history_mask = mask[:, :-1]
    history = _interpolate(values[:, :-1].transpose(0, 1), history_mask.transpose(0, 1))
    history = torch.where(history_mask.any(dim=1, keepdim=True), history.transpose(0, 1), mean)
    return torch.where(mask, values, torch.cat([history, history[:, -1:]], dim=1))


def _interpolate(values: Tensor, mask: Tensor) -> Tensor:
    """The spline at every step of (time, ...) series. Ends repeat the nearest observation."""
    steps = len(values)
    time = torch.arange(steps, device=values.device).view(-1, 1, 1).expand_as(mask)
    knot_times = torch.where(mask, time, steps - 1).sort(dim=0).values
    knot_values = values.gather(0, knot_times)
    knots = mask.sum(dim=0, keepdim=True)
    curvature = _second_derivatives(knot_times, knot_values, knots)

    last_knot = (knots - 1).clamp(min=0)
    left = (mask.cumsum(dim=0) - 1).clamp(min=0)
    right = torch.minimum(left + 1, last_knot)
    left_time = knot_times.gather(0, left)
    width = (knot_times.gather(0, right) - left_time).clamp(min=1)
    after = ((time - left_time) / width).clamp(0, 1)
    before = 1 - after
    line = before * knot_values.gather(0, left) + after * knot_values.gather(0, right)
    bend = (before**3 - before) * curvature.gather(0, left)
    bend = bend + (after**3 - after) * curvature.gather(0, right)
    interpolated: Tensor = line + bend * width**2 / 6
    return interpolated


def _second_derivatives(times: Tensor, values: Tensor, knots: Tensor) -> Tensor:
    """Solve every series' tridiagonal system at once; it is 0 from its last knot onwards."""
    width = times.diff(dim=0).clamp(min=1).to(values.dtype)
    slope = values.diff(dim=0) / width
    zero = torch.zeros_like(values[0])
    ratios, partial = [zero], [zero]
    for knot in range(1, len(values) - 1):
        before, after = width[knot - 1], width[knot]
        inverse_pivot = (knot < knots[0] - 1) / (2 * (before + after) - before * ratios[-1])
        ratios.append(after * inverse_pivot)
        partial.append((6 * (slope[knot] - slope[knot - 1]) - before * partial[-1]) * inverse_pivot)
    solved = [zero]
    for knot in reversed(range(len(values) - 1)):
        solved.append(partial[knot] - ratios[knot] * solved[-1])
    return torch.stack(solved[::-1])
