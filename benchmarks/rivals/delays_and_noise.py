"""Other ways to solve Mackey and Glass's equation for ten lags, and a logistic population in white noise."""

import contextlib
import tempfile

import numpy as np

LAGS_IN_A_RUN = 10
NOISY_STEPS, NOISY_DT, NOISE = 2000, 0.05, 0.4


def method_of_steps():
    """RK4 with a whole number of steps in the lag, so that the past lies on its grid and needs no search."""
    import numba

    @numba.njit(fastmath=True, error_model="numpy")
    def final_values(lags, steps):
        found = np.empty(len(lags))
        # The births in the middle and at the end of each step of the last lag.
        births = np.empty((steps, 2))
        for point, lag in enumerate(lags):
            h, u = lag / steps, 0.5
            births[:] = 0.1 / (1 + 0.5**10)
            slope = births[0, 0] - 0.1 * u
            for _ in range(LAGS_IN_A_RUN):
                for row in births:
                    k2 = row[0] - 0.1 * (u + 0.5 * h * slope)
                    k3 = row[0] - 0.1 * (u + 0.5 * h * k2)
                    k4 = row[1] - 0.1 * (u + h * k3)
                    new = u + h / 6 * (slope + 2 * (k2 + k3) + k4)
                    new_slope = row[1] - 0.1 * new
                    middle = 0.5 * (u + new) + h / 8 * (slope - new_slope)
                    row[0], row[1] = 0.2 * middle / (1 + middle**10), 0.2 * new / (1 + new**10)
                    u, slope = new, new_slope
            found[point] = u
        return found

    return final_values


def jitcdde():
    """jitcdde, compiled once with the lag as a control parameter."""
    import jitcdde
    import symengine

    lag = symengine.Symbol("lag")
    earlier = jitcdde.y(0, jitcdde.t - lag)
    rate = 0.2 * earlier / (1 + earlier**10) - 0.1 * jitcdde.y(0)
    solver = jitcdde.jitcdde([rate], control_pars=[lag], max_delay=15, verbose=False)
    # It builds with setuptools, which would read this project's settings.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        solver.compile_C()

    def final_value(length, tolerance):
        solver.purge_past()
        solver.constant_past([0.5])
        solver.set_parameters(length)
        solver.set_integration_parameters(rtol=tolerance, atol=tolerance, first_step=0.1)
        solver.adjust_diff()
        return solver.integrate(LAGS_IN_A_RUN * length)[0]

    return lambda lags, tolerance: np.array([final_value(length, tolerance) for length in lags])


def euler_maruyama():
    """Euler and Maruyama's method on the population's logarithm, with NumPy's normal variates."""
    import numba

    @numba.njit(fastmath=True, error_model="numpy")
    def final_values(runs, random):
        found = np.empty(runs)
        for run in range(runs):
            logarithm = 0.0
            for _ in range(NOISY_STEPS):
                drift = 0.5 - 0.5 * NOISE**2 - 0.5 * np.exp(logarithm)
                logarithm += drift * NOISY_DT + NOISE * NOISY_DT**0.5 * random.standard_normal()
            found[run] = np.exp(logarithm)
        return found

    return lambda runs: final_values(runs, np.random.default_rng(0))
