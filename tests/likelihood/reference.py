"""Slow, plain references: every path of modes as one joint Gaussian, and a textbook GPB2."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, norm


class Exact(NamedTuple):
    log_likelihood: float
    probability: np.ndarray  # (windows, modes), given all rows
    x: np.ndarray  # (windows,)


def stationary(transition):
    return np.linalg.matrix_power(0.5 * (transition + np.eye(len(transition))), 4096)[0]


def drive(truth, values, row):
    """Each mode's part of x[row] that comes from the inputs and the intercept."""
    spec = truth.spec
    lags = [u[row - 1 - lag] for u in values[1:] for lag in range(spec.nc)]
    return truth.coefficients[:, spec.na :] @ np.array(lags + [1.0] * spec.intercept)


def along_path(truth, values, path):
    """Mean and covariance of x at the windows. The first lags are y, give or take the noise."""
    na, lags = truth.spec.na, truth.spec.lags
    mean, loading = values[0].copy(), np.eye(lags + len(path)) * truth.noise_variance**0.5
    mean = np.resize(mean, lags + len(path))
    for row, mode in enumerate(path, start=lags):
        a, past = truth.coefficients[mode, :na][::-1], slice(row - na, row)
        mean[row] = a @ mean[past] + drive(truth, values, row)[mode]
        loading[row] = a @ loading[past]
        loading[row, row] = truth.process_variance[mode] ** 0.5
    return mean[lags:], loading[lags:] @ loading[lags:].T


def paths_of(truth, length):
    """Every path with its chance."""
    paths = np.array(list(product(range(truth.spec.modes), repeat=length)))
    steps = truth.transition[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    return paths, stationary(truth.transition)[paths[:, 0]] * steps


def enumerate_paths(truth, values, known=None):
    lags = truth.spec.lags
    y = values[0, lags:]
    paths, probabilities = paths_of(truth, len(y)) if known is None else (known[None, lags:], [1.0])
    weights, denoised = np.log(probabilities), []
    for index, path in enumerate(paths):
        mean, covariance = along_path(truth, values, path)
        noisy = covariance + truth.noise_variance * np.eye(len(y))
        weights[index] += multivariate_normal.logpdf(y, mean, noisy)
        denoised.append(mean + covariance @ np.linalg.solve(noisy, y - mean))
    total = logsumexp(weights)
    posterior = np.exp(weights - total)
    visits = np.eye(truth.spec.modes)[paths]
    return Exact(total, np.tensordot(posterior, visits, 1), posterior @ denoised)


def gpb2(truth, values):
    """The log-likelihood and the sum of squared errors, by a Kalman step for each pair of modes."""
    modes, na, lags = truth.spec.modes, truth.spec.na, truth.spec.lags
    noise, first = truth.noise_variance, np.eye(na)[0]
    probability = stationary(truth.transition)
    means, covariances = [values[0, lags - na : lags][::-1]] * modes, [noise * np.eye(na)] * modes
    total = squares = 0.0
    for row in range(lags, values.shape[1]):
        weight, errors = np.zeros((2, modes, modes))
        updated, spread = np.zeros((modes, modes, na)), np.zeros((modes, modes, na, na))
        for i, j in np.ndindex(modes, modes):
            companion = np.vstack([truth.coefficients[j, :na], np.eye(na)[:-1]])
            mean = companion @ means[i] + first * drive(truth, values, row)[j]
            covariance = companion @ covariances[i] @ companion.T
            covariance[0, 0] += truth.process_variance[j]
            errors[i, j], variance = values[0, row] - mean[0], covariance[0, 0] + noise
            weight[i, j] = norm.pdf(errors[i, j], scale=variance**0.5)
            updated[i, j] = mean + covariance[0] * errors[i, j] / variance
            spread[i, j] = covariance - np.outer(covariance[0], covariance[0]) / variance
        prior = probability[:, None] * truth.transition
        weight *= prior
        total, squares = total + np.log(weight.sum()), squares + (prior * errors).sum() ** 2
        probability, part = weight.sum(axis=0) / weight.sum(), weight / weight.sum(axis=0)
        means = np.einsum("ij,ija->ja", part, updated)
        offsets = updated - means
        spread += offsets[..., :, None] * offsets[..., None, :]
        covariances = np.einsum("ij,ijab->jab", part, spread)
    return total, squares
