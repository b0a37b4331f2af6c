"""The compiled pass of the models that depend on the regressors through one index, z = x @ b."""

from __future__ import annotations

import math

import numpy as np

from .._checks import Array

LOGIT, PROBIT, CLOGLOG, LOGLOG, TOBIT = range(5)
VALUE, HESSIAN, OUTER = range(3)
_ROWS = 264  # of a block, which is transposed so that every sum runs along contiguous memory
_LOG_ROOT_2PI, _ROOT_HALF = math.log(2 * math.pi) / 2, math.sqrt(0.5)

Terms = tuple[float, float, float]  # a log-probability and its two derivatives


def log_logistic(t: float) -> Terms:
    small = math.exp(-abs(t))
    whole = 1 + small
    large = 1 / whole
    # The second term is the rounding error of `whole`, so this is log1p(small) at the price of log.
    value = min(t, 0.0) - math.log(whole) - (small - min(whole - 1, 1.0)) * large
    return value, large * max(small, 1.0 * (t <= 0)), -small * large * large


def log_normal_cdf(t: float) -> Terms:
    if t < -6:
        # Laplace's continued fraction gives the slope's excess over -t, with no cancellation.
        excess = 0.0
        for k in range(30, 0, -1):
            excess = k / (excess - t)
        return -t * t / 2 - _LOG_ROOT_2PI - math.log(excess - t), excess - t, (t - excess) * excess
    probability = math.erfc(-t * _ROOT_HALF) / 2
    slope = math.exp(-t * t / 2 - _LOG_ROOT_2PI) / probability
    value = math.log1p(-math.erfc(t * _ROOT_HALF) / 2) if t > 3 else math.log(probability)
    return value, slope, -slope * (slope + t)


def log_extreme_value(t: float, happened: bool) -> Terms:
    """Of 1 - exp(-exp(t)), or of its complement."""
    rate = math.exp(min(t, 30.0) if happened else t)
    if not happened:
        return -rate, -rate, -rate
    if t < -12:
        return t - rate / 2 + rate * rate / 24, 1 - rate / 2 + rate * rate / 12, -rate / 2 + rate * rate / 6
    probability, rest = -math.expm1(-rate), math.exp(-rate)
    slope = rate * rest / probability
    return math.log1p(-rest) if t > 0 else math.log(probability), slope, slope * (1 - rate - slope)


def add_gram(left: Array, right: Array, total: Array) -> None:
    """Add the lower triangle of left @ right.T, in tiles of 4 × 3 that stay in the registers."""
    for i in range(0, len(left), 4):
        a0, a1, a2, a3 = left[i], left[i + 1], left[i + 2], left[i + 3]
        for j in range(0, i + 4, 3):
            b0, b1, b2 = right[j], right[j + 1], right[j + 2]
            s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = s30 = s31 = s32 = 0.0
            for r in range(_ROWS):
                s00, s01, s02 = s00 + a0[r] * b0[r], s01 + a0[r] * b1[r], s02 + a0[r] * b2[r]
                s10, s11, s12 = s10 + a1[r] * b0[r], s11 + a1[r] * b1[r], s12 + a1[r] * b2[r]
                s20, s21, s22 = s20 + a2[r] * b0[r], s21 + a2[r] * b1[r], s22 + a2[r] * b2[r]
                s30, s31, s32 = s30 + a3[r] * b0[r], s31 + a3[r] * b1[r], s32 + a3[r] * b2[r]
            for k, value in enumerate((s00, s01, s02, s10, s11, s12, s20, s21, s22, s30, s31, s32)):
                total[i + k // 3, j + k % 3] += value


def row_terms(link: int, z: float, y: float, side: float, sigma: float) -> tuple[float, ...]:
    """The log-likelihood, and its derivatives in z, zz, sigma, z sigma and sigma sigma."""
    if link == TOBIT:
        t = (z - y) / sigma
        if side == 0:
            value = -t * t / 2 - math.log(sigma) - _LOG_ROOT_2PI
            square = sigma * sigma
            return (
                value,
                -t / sigma,
                -1 / square,
                (t * t - 1) / sigma,
                2 * t / square,
                (1 - 3 * t * t) / square,
            )
        t *= side
        value, slope, bend = log_normal_cdf(t)
        cross = (slope + t * bend) / sigma / sigma
        return (
            value,
            side * slope / sigma,
            bend / sigma / sigma,
            -t * slope / sigma,
            -side * cross,
            t * (cross + slope / sigma / sigma),
        )
    sign = side if link <= PROBIT else 1.0 if link == CLOGLOG else -1.0
    if link == LOGIT:
        value, slope, bend = log_logistic(sign * z)
    elif link == PROBIT:
        value, slope, bend = log_normal_cdf(sign * z)
    else:
        value, slope, bend = log_extreme_value(sign * z, side == sign)
    return value, sign * slope, bend, 0.0, 0.0, 0.0


def index_pass(
    link: int,
    order: int,
    x: Array,
    columns: tuple[Array, Array, Array],
    b: Array,
    sigma: float,
    slopes: Array,
    span: tuple[int, int],
) -> tuple[Array, Array, Array]:
    """Sum over the rows in `span`. `columns` are y, side and the weights. If b is longer than a row of
    x, it starts with a constant. Each row's first derivatives go to `slopes`, unless that is empty.
    For the order OUTER, their products take the place of the second derivatives.

    Returns (value, magnitude, sigma, sigma sigma), the sums (b, b sigma), and the lower triangle (b b).
    """
    y, side, weights = columns
    count, added = b.size, b.size - x.shape[1]
    height = (count + 3) // 4 * 4
    block, scaled, terms = np.zeros((height + 2, _ROWS)), np.zeros((height, _ROWS)), np.zeros((4, _ROWS))
    scalars, vectors, matrix = np.zeros(4), np.zeros((2, count)), np.zeros((height, height + 2))
    stored, ahead = block[added:], 0.0
    first, second, cross, z = terms[0], terms[1], terms[2], terms[3]
    for start in range(span[0], span[1], _ROWS):
        size = min(_ROWS, span[1] - start)
        for r in range(_ROWS):
            block[0, r], first[r], second[r], cross[r], z[r] = 1.0, 0.0, 0.0, 0.0, 0.0
        rows = x[start : start + size]
        if x.strides[0] > x.strides[1]:
            for r in range(size):
                for j in range(x.shape[1]):
                    stored[j, r] = rows[r, j]
        else:
            for j in range(x.shape[1]):
                for r in range(size):
                    stored[j, r] = rows[r, j]
        for j in range(count):
            column, coefficient = block[j], b[j]
            for r in range(_ROWS):
                z[r] += coefficient * column[r]
        total = magnitude = by_sigma = by_sigma_twice = 0.0
        for r in range(size):
            i = np.uint64(start + r)
            w = weights[i]
            if x.strides[0] > x.strides[1] and start + r + _ROWS < span[1]:
                # Reading ahead overlaps the wait for memory with this arithmetic.
                for j in range(0, x.shape[1], 8):
                    ahead += x[i + np.uint64(_ROWS), j]
            value, u, uu, s, us, ss = row_terms(link, z[r], y[i], side[i], sigma)
            if order == OUTER:
                uu, us, ss = u * u, u * s, s * s
            if slopes.size:
                slopes[i, 0], slopes[i, 1] = u, s
            if w != 0:
                total, magnitude = total + w * value, magnitude + w * abs(value)
                by_sigma, by_sigma_twice = by_sigma + w * s, by_sigma_twice + w * ss
                first[r], second[r], cross[r] = w * u, w * uu, w * us
        for k, value in enumerate((total, magnitude, by_sigma, by_sigma_twice)):
            scalars[k] += value
        for j in range(count if order else 0):
            column, weighted, slope, mixed = block[j], scaled[j], 0.0, 0.0
            for r in range(_ROWS):
                slope, mixed = slope + first[r] * column[r], mixed + cross[r] * column[r]
                weighted[r] = second[r] * column[r]
            vectors[0, j] += slope
            vectors[1, j] += mixed
        if order:
            add_gram(scaled, block, matrix)
    matrix[0, -1] = ahead  # an unused cell, so that the reads are not compiled away
    return scalars, vectors, matrix


HELPERS = (log_logistic, log_normal_cdf, log_extreme_value, add_gram, row_terms)
