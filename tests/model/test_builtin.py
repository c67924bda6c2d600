"""The two-patch models, against SciPy, closed forms and the papers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sweepcore import sweep
from tests.helpers import FIG4, fragmented_sir, precisely


def test_fig4_against_scipy():
    result = sweep(**FIG4, axes={"mu": [0, 0.6], "dtau": [3.14159, 50, 77.7]})

    def rates(t, x):
        eta, capacity = 1 - t / 200, np.array([600, 100])
        return [
            *(0.1 * x[:2] * (1 - (x[:2] + eta * x[1::-1]) / (capacity + eta * capacity[::-1]))),
            x[0] + x[1],
        ]

    for (i, j), found in np.ndenumerate(result.abundance):
        mu, impulses = float(result.mu[i]), set(np.arange(1, 70) * float(result.dtau[j]))

        def jump(t, x, mu=mu, impulses=impulses):
            return [*((0.9 - mu) * x[:2] + 0.1 * x[1::-1] if t in impulses else x[:2]), x[2] * (t != 150)]

        times = sorted({0, 150, 200} | {t for t in impulses if t < 200})
        assert found == pytest.approx(precisely(rates, [100, 50, 0], times, jump, 1e-22)[2] / 50, rel=2e-7)


def test_the_control_is_one_logistic_curve_cut_at_each_impulse():
    result = sweep(**FIG4, axes={"mu": [0.1, 0.5], "dtau": [10, 25]})
    for (i, j), found in np.ndenumerate(result.abundance - result.effect):
        total, area, dtau = 150, 0, float(result.dtau[j])
        for k in range(round(200 / dtau)):
            spread = 1 + total / 700 * np.expm1(0.1 * dtau)
            area += 7000 * np.log(spread) * (k * dtau >= 150)
            total *= np.exp(0.1 * dtau) / spread * (1 - float(result.mu[i]))
        assert found == pytest.approx(area / 50, rel=1e-8)


@pytest.mark.slow
def test_shares_that_sum_to_one_are_valid():
    with pytest.warns(UserWarning, match=r"1 of 2 points failed as invalid.*p \+ mu"):
        result = sweep(**FIG4 | {"parameters": {"q": "p", "mu": 0.8}}, axes={"p": [0.2, 0.21], "dtau": [30]})
    assert result.status.values.ravel().tolist() == [0, 1]


def test_theorems_1_and_2():
    starts = {"x_A0": [60, 180, 420, 900], "x_B0": [10, 30, 70, 500]}
    outputs = {"gain": "series(total) - baseline(series(total))"}
    time = {"stop": 100, "dt": 0.25, "save_every": 0.5}
    gain = sweep(
        "impulsive_logistic", axes=starts, time=time, baseline={"fragmented": 0}, outputs=outputs
    ).gain
    sign = np.sign((gain.x_A0 - gain.x_B0) * (gain.x_A0 - 6 * gain.x_B0))
    assert abs(gain).where(sign == 0).max() < 1e-9
    assert (np.sign(gain.sel(time=0.5)) == -sign).where(sign != 0, True).all()


@pytest.mark.slow
def test_table_1_and_conservation():
    cases = [(50, 100), (100, 100), (150, 100), (100, 50), (100, 150)]
    result = sweep(
        "fragmented_sir",
        axes={"case": {str(i): {"duration": d, "t_arrival": t} for i, (d, t) in enumerate(cases)}},
        time={"stop": 500, "dt": 0.1},
        outputs={"peak": "peak(I)", "burden": "integral(I)", "N_A": "final(S_A + I_A + R_A)", "R0": "R0"},
    )
    # Peaks by SciPy's DOP853 at a tolerance of 1e-12, to the nearest individual.
    assert_allclose(result.peak, [5_550_775, 5_557_400, 5_562_563, 5_575_192, 5_542_459], 0, 0.6)
    assert_allclose(result.burden, [fragmented_sir(*case)[4] for case in cases], 1e-8)
    assert_allclose(result.N_A, 6e6, 1e-12)
    assert_allclose(result.R0, 0.2 / 0.011)


@pytest.mark.slow
def test_an_instant_closure_with_a_swept_exponent():
    axes = {"duration": [0, 40], "t_arrival": [95, 100], "n": [0.5, 2.5]}
    time = {"stop": 300, "dt": 0.05}
    found = sweep(
        "fragmented_sir", parameters={"I_B0": 0}, axes=axes, time=time, outputs={"I_B": "final(I_B)"}
    ).I_B
    assert (found.sel(duration=0, t_arrival=100) == 0).all()
    assert found.sel(duration=0, t_arrival=95, n=0.5) == found.sel(duration=0, t_arrival=95, n=2.5) > 1e5
    seeded = sweep("fragmented_sir", axes=axes, time=time, outputs={"I_B": "final(I_B)"}).I_B
    assert_allclose(seeded.sel(duration=40, t_arrival=95, n=2.5), fragmented_sir(40, 95, 2.5, 300)[3], 1e-8)
