"""The compiled pass of the GARCH model. A recursion runs in time order, so it takes one thread."""

from __future__ import annotations

import math

import numpy as np

from .._checks import Array


def dot(a: Array, b: Array) -> float:
    total = 0.0
    for t in range(a.size):
        total += a[t] * b[t]
    return total


def add_multiple(target: Array, factor: float, source: Array) -> None:
    for t in range(target.size):
        target[t] += factor * source[t]


def recur(series: Array, beta: Array, pad: int) -> None:
    """series[t] += beta[0] * series[t - 1] + ..., after the `pad` presample values."""
    latest = series[pad - 1]
    for t in range(pad, series.size if beta.size else 0):
        older = series[t]
        for j in range(1, beta.size):
            older += beta[j] * series[t - 1 - j]
        latest = older + beta[0] * latest
        series[t] = latest


def density_terms(e: Array, h: Array, nu: float, constants: Array) -> Array:
    """By row: the log-density, and its derivatives e, h, ee, eh, hh, nu, e nu, h nu and nu nu.
    `constants` are the density's own, with its two derivatives. A `nu` of 0 means normal errors."""
    terms = np.empty((10 if nu else 6, e.size))
    k, m = nu - 2, (nu + 1) / 2
    for t in range(e.size):
        u, g = e[t] * e[t], 1 / h[t]
        if not nu:
            terms[0, t] = constants[0] - (math.log(h[t]) + u * g) / 2
            terms[1, t], terms[2, t] = -e[t] * g, (u * g - 1) * g / 2
            terms[3, t], terms[4, t], terms[5, t] = -g, e[t] * g * g, (0.5 - u * g) * g * g
            continue
        d, tail = 1 / (h[t] * k + u), math.log1p(u * g / k)
        terms[0, t] = constants[0] - math.log(h[t]) / 2 - m * tail
        terms[1, t], terms[2, t] = -2 * m * e[t] * d, (m * u * d - 0.5) * g
        terms[3, t], terms[4, t] = 2 * m * d * (2 * u * d - 1), 2 * m * e[t] * k * d * d
        terms[5, t] = (0.5 - m * u * d * (1 + k * h[t] * d)) * g * g
        terms[6, t], terms[7, t] = constants[1] - tail / 2 + m * u * d / k, e[t] * d * (2 * m * h[t] * d - 1)
        terms[8, t], terms[9, t] = (
            u * d * (g / 2 - m * d),
            constants[2] + u * d / k * (1 - m * (h[t] * d + 1 / k)),
        )
    return terms


def garch_pass(
    theta: Array,
    y: Array,
    x: Array,
    weights: Array,
    orders: tuple[int, int],
    presample: float,
    constants: Array,
    order: int,
) -> tuple[float, float, Array, Array]:
    """The total, its magnitude, the scores (a row for each parameter) and the Hessian.

    `theta` holds the coefficients of the rows of x, omega, arch, garch and perhaps nu. A negative
    `presample` asks for the mean squared error, which moves with the mean's coefficients.
    """
    (p, q), (m, n), count = orders, x.shape, theta.size
    width, pad = m + 1 + p + q, max(p, q)
    alpha, beta, nu = theta[m + 1 : m + 1 + p], theta[m + 1 + p : width], theta[-1] if count > width else 0.0
    e = y.copy()
    for a in range(m):
        add_multiple(e, -theta[a], x[a])
    # Row 0 of each is the series, after its presample; the other rows are its derivatives.
    u, h = np.zeros((1 + m, pad + n)), np.zeros((1 + width, pad + n))
    for a in range(1 + m * order):
        factor, other, own, mean = -2.0 if a else 1.0, x[a - 1] if a else e, u[a, pad:], 0.0
        for t in range(n):
            own[t] = factor * e[t] * other[t]
            mean += own[t] / n
        for t in range(pad):
            u[a, t] = h[a, t] = mean if presample < 0 else 0.0 if a else presample
        for i in range(p):
            add_multiple(h[a, pad:], alpha[i], u[a, pad - 1 - i :])
    for t in range(pad, pad + n):
        h[0, t], h[1 + m, t] = h[0, t] + theta[m], 1.0
    recur(h[0], beta, pad)
    terms, total, magnitude = density_terms(e, h[0, pad:], nu, constants), 0.0, 0.0
    for t in range(n):
        total, magnitude = total + weights[t] * terms[0, t], magnitude + weights[t] * abs(terms[0, t])
    scores, hessian = np.zeros((count, n * order)), np.zeros((count, count))
    if not order:
        return total, magnitude, scores, hessian

    for i in range(p + q):
        add_multiple(h[2 + m + i, pad:], 1.0, u[0, pad - 1 - i :] if i < p else h[0, pad - 1 - i + p :])
    for a in range(width):
        recur(h[1 + a], beta, pad)
    # The recursion's own curvature enters through its adjoint, which runs backwards in time.
    backward, adjoint, carried, work = (
        np.zeros(pad + n),
        np.zeros(pad + n),
        np.zeros(pad + n),
        np.empty((2, n)),
    )
    for t in range(n):
        backward[pad + t] = weights[n - 1 - t] * terms[2, n - 1 - t]
    recur(backward, beta, pad)
    for t in range(n):
        adjoint[pad + t] = backward[pad + n - 1 - t]
    for i in range(p + q):
        lag = i + 1 if i < p else i + 1 - p
        add_multiple(carried[: pad + n - lag if i < p else pad], theta[m + 1 + i], adjoint[lag:])
        for a in range(m if i < p else width):
            moved = dot(adjoint[pad:], u[1 + a, pad - lag :] if i < p else h[1 + a, pad - lag :])
            hessian[max(a, m + 1 + i), min(a, m + 1 + i)] += moved * (2 if a == m + 1 + i else 1)
    shared = 0.0
    for t in range(pad if presample < 0 else 0):
        shared += carried[t] / n

    for a in range(count):
        slope, score, by_h, by_e = h[min(1 + a, width), pad:], scores[a], work[0], work[1]
        if a == width:
            for t in range(n):
                score[t], by_h[t], by_e[t] = terms[6, t], weights[t] * terms[8, t], weights[t] * terms[7, t]
            hessian[a, a] = dot(weights, terms[9])
        else:
            for t in range(n):
                score[t] = terms[2, t] * slope[t]
                by_h[t], by_e[t] = weights[t] * terms[5, t] * slope[t], weights[t] * terms[4, t] * slope[t]
        for t in range(n if a < m else 0):
            score[t] -= terms[1, t] * x[a, t]
            by_h[t] -= weights[t] * terms[4, t] * x[a, t]
            by_e[t] -= (weights[t] * terms[3, t] + 2 * (carried[pad + t] + shared)) * x[a, t]
        for b in range(min(a + 1, width)):
            hessian[a, b] += dot(by_h, h[1 + b, pad:]) - (dot(by_e, x[b]) if b < m else 0.0)
            hessian[b, a] = hessian[a, b]
    return total, magnitude, scores, hessian


HELPERS = (dot, add_multiple, recur, density_terms)
