"""The paper's filter for one spacecraft, in FilterPy, with its 6×6 matrices as printed."""

import numpy as np
from filterpy.kalman import KalmanFilter

FREQUENCIES = np.array([2.401e9, 2.400e9])


def filterpy_states(prnr, rates, dt, prnr_sigma, rate_sigma):
    """(R12, R13, Ṙ12, Ṙ13, R̈12, R̈13) and the variances of the first two, at every step."""
    kalman = KalmanFilter(dim_x=6, dim_z=4)
    kalman.F = np.kron([[1, dt, dt**2 / 2], [0, 1, dt], [0, 0, 1]], np.eye(2))
    kalman.Q = np.diag([0, 0, 0, 0, 1e-15, 1e-15]) ** 2
    kalman.H = np.diag([1, 1, *FREQUENCIES, 0, 0])[:4]
    kalman.R = np.diag([prnr_sigma, prnr_sigma, *(rate_sigma * FREQUENCIES)]) ** 2
    # The paper states no start. This is ours: the first measurements, with their own variances.
    kalman.x = np.array([*prnr[:, 0], *rates[:, 0], 0, 0])
    kalman.P = np.diag(np.repeat([prnr_sigma, rate_sigma, 1e-13], 2) ** 2)
    rows = [[*kalman.x, *np.diag(kalman.P)[:2]]]
    for measurement in np.vstack([prnr, rates * FREQUENCIES[:, None]]).T[1:]:
        kalman.predict()
        kalman.update(measurement)
        rows.append([*kalman.x, *np.diag(kalman.P)[:2]])
    return np.array(rows).T
