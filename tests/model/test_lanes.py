import numba
import numpy as np
import pytest

from iscc_gym.model.lanes import WIDTH, in_each, row_group


def every_operation(table, weights, out):
    for first in range(0, len(table), WIDTH):
        rows, total = row_group(first, len(table)), in_each(0.0)
        for k in range(table.shape[2]):
            a, b = table[rows, 0, k], table[rows, 1, k]
            total += (a - b) / (1.0 + weights[rows]) * (a > b)
            out[rows, k] = np.where(b > 0, np.maximum(a, total), np.minimum(k * a, b))


in_lanes = numba.njit(every_operation)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("count", [1, WIDTH - 1, WIDTH, 2 * WIDTH + 1])
def test_lanes_give_numpys_bits_and_stay_within_their_rows(count, dtype):
    rng = np.random.default_rng(count)
    table, weights = rng.normal(size=(count, 2, 7)), rng.random(count)
    expected, out = np.zeros((2, count + WIDTH, 7), dtype)
    every_operation(table, weights, expected)
    in_lanes(table, weights, out)
    assert out.tobytes() == expected.tobytes()
    assert out[:count].any(axis=1).all()
    assert not out[count:].any()
