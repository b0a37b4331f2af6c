"""Operations that move or mix elements, in the dense form and in the structured one."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import log_ndtr

from cmlmt import PV
from cmlmt import math as cm
from tests.support.oracle import assert_matches_differences

RNG = np.random.default_rng(5)
N = 48
X, X3, Y = RNG.normal(size=(N, 3)), RNG.normal(size=(N, 4, 3)), RNG.normal(size=N)
GROUP, MASK, ROWS = np.arange(N) * 7 % 3, Y > 0, np.arange(N)
DRAWS = np.random.default_rng(6).normal(size=(N, 3, 5))
POINT = np.array([0.31, -0.62, 0.83, 0.47, 1.12, -0.25])


def u(p):
    """A long nonlinear vector."""
    return np.sin(X @ p[:3] + p[3]) * p[4]


def m(p):
    """A long nonlinear matrix."""
    return np.tanh(X @ p.reshape(3, 2))


def square(p):
    return np.sin(np.outer(p[:3], p[3:])) + np.array([[2, 0.2, 0], [0.5, 3, 0.1], [0, -0.4, 4]])


def definite(p):
    return square(p) @ square(p).T / 5


def assigned(p):
    out = np.zeros_like(u(p))
    out[MASK] = u(p)[MASK]
    out[:5] = p[0] ** 2
    out[7] = 3.0
    out[10:20] += u(p)[:10]
    out *= p[1]
    return out


def through_views(p):
    matrix = np.eye(3, like=p)
    row, before = matrix[1], matrix.T
    matrix[0][2] = p[0] * p[1]
    row += p[:3] ** 2
    matrix[1, 0] = p[4] ** 3
    np.fill_diagonal(matrix, np.exp(p[3:]))
    return np.concatenate([row, before.ravel()])


def by_loop(p):
    h = np.full(12, p[0], like=p)
    for t in range(1, 12):
        h[t] = p[1] + p[2] * Y[t - 1] ** 2 + p[3] * np.sin(h[t - 1])
    return h


def accumulated(p):
    total = np.zeros(N)
    for k in range(6):
        total += p[k] * np.cos(k * Y)
    return np.exp(total / 3)


def scattered(p):
    total = np.zeros(3, like=p)
    np.add.at(total, GROUP, u(p))
    return total**2


def packed(p):
    pv = PV().pack("s", np.eye(3), mask=[[1, 1, 0], [1, 1, 0], [0, 0, 1]], symmetric=True)
    blocks = pv.pack("b", [1.0, 2.0, 3.0], mask=[1, 0, 1])._over(p)
    return np.sin(X @ blocks["s"]).sum(axis=1) * np.cos(X @ blocks["b"])


def mixed_logit(p):
    odds = np.exp(np.einsum("njk,nkr->njr", X3, p[:3, None] + p[3:, None] * DRAWS) / 3)
    shares = (odds / odds.sum(axis=1, keepdims=True))[ROWS, GROUP].reshape(-1, 3, DRAWS.shape[-1])
    return np.log(shares.prod(axis=1).mean(axis=1))


def random_effects(p):
    index = (X3 @ p[:3] + p[3])[:, :, None] + p[4] * DRAWS[0, 0]
    return np.log(np.exp(log_ndtr(index / 3)).prod(axis=1) @ DRAWS[0, 1] ** 2)


def by_broadcasting(p):
    odds = np.exp(X[:4, :1, None] * (p[0] + p[1] * Y[:, None] + p[2] * DRAWS[0, 0]) / 3)
    return np.mean(odds / odds.sum(axis=0), axis=2).T


CASES = {
    "mixed logit": mixed_logit,
    "random effects": random_effects,
    "draws by broadcasting": by_broadcasting,
    "products of each length": lambda p: np.stack(
        [u(p)[: 5 * n].reshape(n, 5).prod(axis=0) for n in range(8)]
    ),
    "tobit": lambda p: np.where(
        MASK, -(((Y - p[3] - X @ p[:3]) / p[4]) ** 2) - np.log(p[4]), log_ndtr(X @ p[:3] / p[4])
    ),
    "written out": lambda p: np.exp(sum(p[k] * np.sin(k + Y) for k in range(6)) / 2) / p[4],
    "fixed effects": lambda p: np.sin(p[3:][GROUP] + X @ p[:3]),
    "two look-ups": lambda p: np.sin(p[3:][GROUP] * p[:3][GROUP[::-1]]),
    "slopes by group": lambda p: np.sin((X[:, :2] * p.reshape(3, 2)[GROUP]).sum(axis=1)),
    "tied slopes": lambda p: np.sin(X @ p[[0, 0, 1]]),
    "transformed slopes": lambda p: np.sin(X @ np.exp(p[:3])) + np.cos(X @ (p[:3] / p[4])),
    "multinomial": lambda p: cm.log_softmax(np.column_stack([np.zeros(N), X @ p.reshape(3, 2)]), axis=1)[
        ROWS, GROUP
    ],
    "stacked indices": lambda p: cm.softmax(np.stack([X @ p[:3], X @ p[3:], Y], axis=1), axis=1)[ROWS, GROUP],
    "zero column": lambda p: cm.logsumexp(X @ np.hstack([np.zeros((3, 1)), p.reshape(3, 2)]), axis=1),
    "conditional logit": lambda p: (X3 @ p[:3])[ROWS, GROUP] - cm.logsumexp(X3 @ p[:3], axis=1),
    "ordered": lambda p: np.sin(np.concatenate([[-1.0], p[3:5], [2.0]])[GROUP + 1] - X @ p[:3]) ** 2,
    "quadrature": lambda p: np.log(np.exp(np.sin((X @ p[:3])[:, None] + p[3] * Y[:5])) @ np.arange(1.0, 6)),
    "mixture": lambda p: cm.logsumexp(
        cm.norm_logpdf(Y[:, None], p[:2], p[2:4]), axis=1, b=[p[4] / 2, 1 - p[4] / 2]
    ),
    "concentrated": lambda p: np.log(np.mean(u(p) ** 2)) + u(p) ** 2 / (u(p) @ u(p)),
    "transposed": lambda p: np.sin(p.reshape(2, 3) @ X.T).T * np.sin(p[:3] @ X.T)[:, None],
    "rows of data": lambda p: (X.T @ u(p)) ** 2 + Y @ u(p) + (u(p) @ m(p)).sum(),
    "matrix products": lambda p: (m(p) @ square(p)[:2]).T @ m(p) + (square(p) @ p[:3])[:, None],
    "batched products": lambda p: (X3[:5] @ square(p)) @ (X3[:5] * p[:3]).mT + (square(p) @ X3[:5].mT).sum(),
    "dot": lambda p: (
        np.dot(X, p[:3]) * np.dot(p, p)
        + X.dot(np.ones(3)) * np.dot(2, p[0])
        + np.dot(m(p), X3[0, :2].T[None].mT)[:, 0, 0]
    ),
    "outer": lambda p: np.outer(u(p)[:4], p) + np.add.outer(p[:4], p) * np.subtract.outer(Y[:4], p),
    "tensor products": lambda p: (
        np.tensordot(X3, square(p), ([2], [0]))[:4].ravel()[:36]
        + np.kron(square(p), p[:4].reshape(2, 2)).ravel()
    ),
    "inner": lambda p: (
        np.inner(X, p[:3]) * np.vdot(p, p) + np.vecdot(X, p[3:]) + np.linalg.multi_dot([X, square(p), p[:3]])
    ),
    "einsum": lambda p: (
        np.sin(np.einsum("njk,k->nj", X3, p[:3])) + np.einsum("ij,ij->i", m(p), m(p))[:, None]
    ),
    "einsum of three": lambda p: np.einsum("ni,ij,nj->n", X * p[:3], square(p), X, optimize=True),
    "einsum shapes": lambda p: (
        np.einsum("ii", square(p)) * np.einsum("ii->i", square(p))
        + np.einsum("...j,j", X3[0, :3], p[3:])
        + np.einsum("ba", square(p))[0]
    ),
    "einsum batched": lambda p: np.einsum(
        "nij,njk->kn", X3[:6] * p[:3], np.broadcast_to(square(p), (6, 3, 3))
    ),
    "sums": lambda p: (
        np.hstack(
            [
                m(p).sum(),
                m(p).sum(0),
                m(p).mean(axis=1),
                np.sin(X3 @ p[:3]).sum(axis=(0, 1)),
                m(p).sum(1, keepdims=True)[:, 0],
            ]
        )
        ** 2
    ),
    "sum over two axes": lambda p: np.sin(X3 * p[:3]).sum(axis=(1, 2)) ** 2,
    "sum of a broadcast": lambda p: (np.sin(p[0] * Y)[:, None] + X).sum(axis=1) ** 2 + (p[1] ** 2 + Y).sum(),
    "moments": lambda p: np.hstack(
        [
            u(p).var(),
            m(p).std(axis=0, ddof=1),
            np.average(m(p), 0, Y**2),
            np.nansum(u(p) * np.where(MASK, 1, 0)),
        ]
    ),
    "products": lambda p: np.hstack(
        [p.prod(), (p - p[0]).prod(), np.prod(square(p), axis=0), p[:5].cumprod()]
    ),
    "extremes": lambda p: np.hstack(
        [p.max(), (p**2).min(), square(p).max(axis=1), np.sort(p) ** 2, np.maximum.reduce(p**3)]
    ),
    "kinks": lambda p: (
        np.clip(p, -0.5, p[2] + 0.1) ** 2
        + abs(p) * p.clip(min=0)
        + np.select([p > 1, p < 0], [p**2, p**3], p[0])
    ),
    "running sums": lambda p: (
        np.cumsum(u(p)) ** 2 / 50
        + m(p).cumsum(axis=1)[:, 1]
        + np.diff(u(p), prepend=p[0]) ** 2
        + np.diff(m(p), 2, axis=0).sum()
    ),
    "group sums": lambda p: (
        np.bincount(GROUP, u(p), minlength=4) ** 2 + np.add.reduceat(u(p), [1, 4, 9, 30]) ** 2
    ),
    "logaddexp.reduce": lambda p: np.logaddexp.reduce(m(p), axis=1),
    "slices": lambda p: u(p)[1:] * u(p)[:-1] + u(p)[::-1][1:] + m(p)[3, 1] * m(p)[..., None][1:, 0, 0],
    "masks": lambda p: np.concatenate([u(p)[MASK] ** 2, np.exp(m(p)[~MASK, 1]), u(p)[u(p) > 5]]),
    "look-ups": lambda p: np.take(u(p), [3, 3, 1]) * np.take_along_axis(m(p), GROUP[:, None] % 2, 1),
    "shapes": lambda p: (
        m(p).reshape(4, -1).T.flatten() * m(p).ravel(order="F")
        + np.tile(p, 16) * np.repeat(p, 16)
        + np.roll(np.flip(m(p)), 3).ravel()
    ),
    "lists": lambda p: (
        np.array([[1, p[0] ** 2], [p[1], 2.0]]) @ p[2:4] * np.stack([p[0], 1.5])
        + np.hstack([0, p[:1]])
        + [p[5], 2]
    ),
    "objects": lambda p: np.exp(np.array([p[0], p[1] * p[2]])) @ X[:2],
    "joins": lambda p: (
        np.block([[square(p), np.ones((3, 1))], [p[:3], p[5]]])
        * np.vstack([np.append(p[:3], 1), np.insert(p[3:], 1, 0)] * 2)
    ),
    "splits": lambda p: (
        np.split(p, 2)[0] * np.array_split(p**2, [3])[1] + np.pad(p[:1], 1) + np.delete(p, [0, 1, 2])
    ),
    "triangles": lambda p: (
        np.diag(p[:3] ** 2) @ np.tril(square(p))
        + np.triu(square(p), 1) * np.trace(square(p))
        + np.diag(square(p))
    ),
    "polynomial": lambda p: np.polyval(p[:3], Y * p[4]) + (p[0] + Y) ** np.array([0, 1, 2, 3] * 12),
    "pandas": lambda p: (
        np.asarray(0.0)
        + ((pd.Series(Y) - p[0]) * pd.Series(MASK) * p[1] + np.exp(p[2] * pd.Series(Y))).to_numpy()
    ),
    "integers and flags": lambda p: (
        (MASK * p[0] + MASK * p[0] - GROUP.astype(np.uint8) * p[1]) ** 2 + 2 ** p[2] + p[3] % 0.3
    ),
    "assignment": assigned,
    "views": through_views,
    "a loop": by_loop,
    "accumulation": accumulated,
    "add.at": scattered,
    "masked blocks": packed,
    "solve": lambda p: np.hstack(
        [
            np.linalg.solve(square(p), p[:3]),
            np.linalg.solve(square(p), X.T).ravel(),
            np.linalg.solve(X[:3], p[3:]) ** 2,
        ]
    ),
    "inv": lambda p: (
        np.linalg.inv(square(p))
        + np.linalg.matrix_power(square(p) / 3, 3)
        + np.linalg.matrix_power(square(p), -2)
    ),
    "cholesky": lambda p: (
        np.linalg.cholesky(definite(p) + np.triu(square(p), 1)) + np.linalg.cholesky(definite(p), upper=True)
    ),
    "determinants": lambda p: [
        np.linalg.det(square(p)),
        np.linalg.slogdet(-square(p))[1],
        np.linalg.det(np.outer(p[:2], p[2:4]) + (p[4] - 1.12)),
    ],
    "eigenvalues": lambda p: np.hstack([np.linalg.eigvalsh(definite(p)), np.linalg.eigvalsh(square(p), "U")]),
    "stacks of matrices": lambda p: (
        np.linalg.inv(s := np.stack([definite(p), definite(p / 2)]))[:, 0, 0]
        + np.linalg.det(s)
        + np.linalg.slogdet(s)[1]
        + np.linalg.cholesky(s)[:, 1, 0]
        + np.linalg.eigvalsh(s)[:, 0]
    ),
    "norms": lambda p: np.hstack(
        [np.linalg.norm(p, k) for k in (None, 1, 3, np.inf)]
        + [np.linalg.norm(square(p)), np.linalg.norm(square(p), axis=1)]
    ),
    "mvn": lambda p: cm.mvn_logpdf(X, p[:3], definite(p)),
    "garch": lambda p: cm.linear_recursion(
        p[0] + cm.lag((Y - p[5]) ** 2, [1, 2], fill=p[4]) @ p[2:4], p[:2] * p[2], initial=p[4:] ** 2
    ),
    "filter of data": lambda p: (
        cm.linear_recursion(Y, p[0]) ** 2 + cm.linear_recursion(m(p), [0.5, -0.2], initial=p[1])[:, 1] ** 2
    ),
    "filter of columns": lambda p: cm.linear_recursion(m(p), p[:2]),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("form", ["dense", "structured", "structured and careful"])
def test_against_differences(case, form, monkeypatch):
    if form != "dense":
        monkeypatch.setattr("cmlmt.derivatives.automatic.terms.SMALL", 0)
        monkeypatch.setattr("cmlmt.derivatives.automatic.terms._BLOCK", 10)
        monkeypatch.setattr("cmlmt.derivatives.automatic.terms._BLOCK_BY_COLUMNS", 7)
        monkeypatch.setattr("cmlmt.derivatives.automatic.rearrange._FEW_PATTERNS", 4)
        monkeypatch.setattr("cmlmt.derivatives.automatic.picks._WORTH_A_VIEW", 1)
    assert_matches_differences(CASES[case], POINT, careful="careful" in form)
