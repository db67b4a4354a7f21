"""The slopes that the search uses must be those of the model's equations."""

import numba
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from iscc_agents.solvers.exact import curves
from iscc_agents.solvers.exact.network import TUE
from iscc_gym.model import equations as eq
from iscc_gym.model.terms import SUE

SHARES = np.linspace(0, 1, 9)
BITS, LOCAL, EDGE_BPS, TRIP_S = 8e5, 2e-6, 1e6, 0.2
MARGIN_S = eq.cloud_margin_s(BITS, LOCAL, EDGE_BPS, TRIP_S)
A_TUE = np.array([(BITS, LOCAL, 4e7, EDGE_BPS, MARGIN_S, 0.0)], TUE)[0]
AN_SUE = np.array([(BITS, LOCAL, 1e7, 0.0, TRIP_S)], SUE)[0]
best_share = numba.njit(curves.best_share, error_model="numpy")


def assert_is_curve(delay_s, curve):
    gain, bend = curve
    assert gain > 0
    assert delay_s == pytest.approx(delay_s[0] - gain * SHARES / (1 + bend * SHARES), rel=1e-12)


@pytest.mark.parametrize("cloud_bps", [0.0, 3e6])
def test_uplink_curve(cloud_bps):
    kept = eq.tue_local_bits(BITS, LOCAL, SHARES * 4e7, EDGE_BPS, cloud_bps, TRIP_S)
    assert_is_curve(LOCAL * kept, curves.uplink_curve(A_TUE, cloud_bps, TRIP_S))


def test_backhaul_curve():
    kept = eq.tue_local_bits(BITS, LOCAL, 5e6, EDGE_BPS, SHARES * 2e7, TRIP_S)
    assert_is_curve(LOCAL * kept, curves.backhaul_curve(A_TUE, 5e6 / 4e7, 2e7, TRIP_S))


def test_sue_curve():
    kept = eq.sue_local_bits(BITS, LOCAL, SHARES * 1e7, TRIP_S)
    assert_is_curve(LOCAL * kept, curves.sue_curve(AN_SUE))


@pytest.mark.parametrize("price", [0.0, 0.01, 1.0, 30.0, 1e4])
def test_best_share_brackets_the_minimum(price):
    table = np.array([(50.0, 40.0), (2.0, 0.5), (300.0, 900.0)], curves.CURVE)

    def cost(x):
        return price * x - np.sum(table["gain"] * x / (1 + table["bend"] * x))

    inner = minimize_scalar(cost, bounds=(0.01, 0.9), options={"xatol": 1e-12}).fun
    least = min(inner, cost(0.01), cost(0.9))
    share, doubt = best_share(table, price, 0.01, 0.9)
    assert cost(share) - doubt <= least + 1e-14
    assert cost(share) <= least + 1e-9
    assert doubt <= 2e-7 * price
