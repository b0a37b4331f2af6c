"""Log-likelihoods in the styles in which people write them, on simulated data.

Each function in CASES returns a dict:

loglik  loglik(p, d), p a 1-D array; per-row values or a scalar, to be maximised
start   starting values
data    passed to loglik as d
bounds  a list of (lower, upper) pairs, or None
best    the highest log-likelihood that any method found
idioms  the habits of coding that the case keeps

The awkward code is the point: do not tidy it. Functions written for a minimiser are kept so, and negated.
"""

# ruff: noqa: B905, C408
import math

import numpy as np
import pandas as pd
from scipy import sparse, stats
from scipy.integrate import odeint
from scipy.linalg import cho_factor, cho_solve
from scipy.special import erf, expit, factorial, gammaln, i0, iv

CASES = []

BEST = {
    "tobit_two_limits": -1093.74032078,
    "sample_selection": -1426.03245033,
    "ordered_logit": -1254.0483634,
    "conditional_logit": -792.80963675,
    "choice_tasks": -271.21393991,
    "mixed_logit_broadcast": -876.94726349,
    "mixed_logit_panel": -573.71922009,
    "negative_binomial": -3891.96470504,
    "poisson_columns": -1649.55875507,
    "football_scores": -160.99961748,
    "site_occupancy": -1588.34352571,
    "proportional_hazards": -876.56775265,
    "customer_retention": -1759.6243653,
    "annual_maxima": -218.45684526,
    "maxima_with_trend": -254.32691257,
    "recall_errors": -366.14384912,
    "two_exponentials": -10203.29530095,
    "lower_tail_copula": 412.2495729,
    "heavy_tail_copula": 136.06075196,
    "normal_by_comprehension": -416.79542146,
    "psychometric_curve": -126.2840596,
    "gaussian_process": 1.14984832,
    "item_response": -2055.01478417,
    "threshold_garch": -1245.53115291,
    "exponential_garch": 1357.00421995,
    "garch_on_matrix": -318.67220083,
    "garch_by_squares": -680.82437563,
    "mean_reversion": 3.20446019,
    "square_root_diffusion": 1551.39060807,
    "scalar_kalman": -1134.63415171,
    "factor_kalman": -608.6829706,
    "three_regimes": 707.58167146,
    "self_exciting": -220.60248693,
    "epidemic": 234714.28707166,
    "reward_learning": -115.43109004,
}


def case(function):
    CASES.append(function)
    return function


def _case(name, loglik, start, data, bounds, *idioms):
    start = np.array(start, dtype=float)
    return dict(
        loglik=loglik, start=start, data=data, bounds=bounds, best=BEST.get(name), idioms=list(idioms)
    )


def _negated(cost):
    return lambda p, d: -cost(p, d)


def _design(rng, n, k):
    return np.column_stack([np.ones(n), rng.normal(size=(n, k - 1))])


def _returns(rng, n, omega=0.05, arch=0.08, lever=0.08, garch=0.83):
    out, h = np.empty(n), 1.0
    for t in range(n):
        out[t] = math.sqrt(h) * rng.normal()
        h = omega + (arch + lever * (out[t] < 0)) * out[t] ** 2 + garch * h
    return out


def _chain(rng, n, moves):
    states = [0]
    for _ in range(n - 1):
        states.append(rng.choice(len(moves), p=moves[states[-1]]))
    return np.array(states)


def _arrivals(rng, n, base, jump, decay):
    now, extra, out = 0.0, 0.0, []
    while len(out) < n:
        ceiling = base + max(extra, 0)
        wait = rng.exponential(1 / ceiling)
        now, extra = now + wait, extra * math.exp(-decay * wait)
        if rng.random() * ceiling < base + extra:
            out.append(now)
            extra += jump
    return np.array(out)


def _bandit(rng, n, rate, sharpness):
    value, picks, wins = [0.5, 0.5], [], []
    for t in range(n):
        pick = int(rng.random() < expit(sharpness * (value[1] - value[0])))
        win = float(rng.random() < (0.75 if pick == (t // 50) % 2 else 0.25))
        value[pick] += rate * (win - value[pick])
        picks.append(pick)
        wins.append(win)
    return picks, wins


def _square_root_path(rng, n, keep, df, scale):
    x = [df * scale / (1 - keep)]
    for _ in range(n):
        x.append(scale * rng.noncentral_chisquare(df, keep * x[-1] / scale))
    return np.array(x)


@case
def tobit_two_limits():
    rng = np.random.default_rng(1)
    X = _design(rng, 800, 4)
    y = np.clip(X @ [1, 1, -0.5, 0.3] + 1.5 * rng.normal(size=800), 0, 3)
    data = [(X[rows], y[rows]) for rows in (y == 0, (y > 0) & (y < 3), y == 3)]

    def cost(p, d):
        (Xl, yl), (Xm, ym), (Xh, yh) = d
        coef, sd = p[:-1], p[-1]
        tails = np.concatenate([yl - np.dot(Xl, coef), np.dot(Xh, coef) - yh], axis=0) / sd
        total = stats.norm.logcdf(tails).sum()
        inside = stats.norm.logpdf((ym - np.dot(Xm, coef)) / sd) - math.log(max(1e-15, sd))
        return -(total + inside.sum())

    start = np.append(np.linalg.lstsq(X, y)[0], 1.0)
    return _case(
        "tobit_two_limits", _negated(cost), start, data, None, "scipy.stats", "math module", "builtin max"
    )


@case
def sample_selection():
    rng = np.random.default_rng(3)
    Z = _design(rng, 1000, 3)
    u, e = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1.5]], 1000).T
    seen = Z @ [0.3, 0.5, 1] + u > 0
    X = Z[seen, :2]
    y = X @ [1, 2] + e[seen]

    def loglik(p, d):
        y, X, Z, seen = d
        outcome, choice = np.asarray(p[:2]), np.asarray(p[2:5])
        sd, corr = np.exp(p[-2]), np.tanh(p[-1])
        index = Z.dot(choice)
        resid = np.empty(len(Z))
        resid[:] = np.nan
        resid[seen] = (y - X.dot(outcome)) / sd
        shifted = (index + corr * resid) / np.sqrt(1 - corr**2)
        shifted[~seen] = 0
        inside = np.multiply(
            seen, stats.norm.logcdf(shifted) - resid**2 / 2 - np.log(sd * np.sqrt(2 * np.pi))
        )
        inside[~seen] = 0
        return inside + np.multiply(1 - seen, stats.norm.logcdf(-index))

    idioms = "np.asarray(p)", "X.dot(b)", "fill a plain array", "scipy.stats"
    return _case("sample_selection", loglik, [1, 1, 0, 0, 0, 0, 0], (y, X, Z, seen), None, *idioms)


@case
def ordered_logit():
    rng = np.random.default_rng(4)
    X = rng.normal(size=(1000, 3))
    y = np.searchsorted([-1.2, 0.2, 1.5], X @ [1, -0.5, 0.2] + rng.logistic(size=1000))

    def cost(p, d):
        X, y = d
        n, k = X.shape
        cuts, index = np.sort(p[k:]), X @ p[:k]
        below = np.zeros((n, 5))
        for j in range(3):
            below[:, j + 1] = 1 / (1 + np.exp(-np.clip(cuts[j] - index, -700, 700)))
        below[:, 4] = 1
        cell = np.zeros((n, 4))
        for j in range(4):
            cell[:, j] = below[:, j + 1] - below[:, j]
        return -np.sum(np.log(np.clip(cell, 1e-15, 1 - 1e-15)[np.arange(n), y]))

    return _case(
        "ordered_logit",
        _negated(cost),
        [0, 0, 0, -1, 0, 1],
        (X, y),
        None,
        "fill a plain array",
        "np.sort",
        "np.clip",
    )


@case
def conditional_logit():
    rng = np.random.default_rng(6)
    X = rng.normal(size=(800, 4, 4))
    y = np.argmax(X @ [1, -0.7, 0.4, 0] + rng.gumbel(size=(800, 4)), axis=1)

    def loglik(p, d):
        X, y = d
        utility = X @ p
        odds = np.exp(utility - utility.max(axis=1, keepdims=True))
        share = odds / odds.sum(axis=1, keepdims=True)
        return float(np.log(share[np.arange(len(y)), y] + 1e-300).sum())

    return _case("conditional_logit", loglik, np.zeros(4), (X, y), None, "float(result)", "max shift")


@case
def choice_tasks():
    rng = np.random.default_rng(7)
    tasks = [rng.normal(size=(rng.integers(2, 6), 4)) for _ in range(300)]
    picks = [int(np.argmax(task @ [1, -0.7, 0.4, 0] + rng.gumbel(size=len(task)))) for task in tasks]

    def loglik(p, d):
        total = 0.0
        for task, pick in zip(*d):
            utility = task @ p
            utility -= utility.max()
            total += utility[pick] - np.log(np.exp(utility).sum())
        return total

    return _case(
        "choice_tasks", loglik, np.zeros(4), (tasks, picks), None, "python loop", "in-place arithmetic"
    )


@case
def mixed_logit_broadcast():
    rng = np.random.default_rng(9)
    income, quality = rng.uniform(size=(1, 400, 1)), np.linspace(-2, 2, 5).reshape(5, 1, 1)
    taste = 0.3 + income[0, :, 0] + 1.0 * rng.normal(size=400)
    chosen = np.eye(5)[np.argmax(taste * quality[:, 0] + rng.gumbel(size=(5, 400)), axis=0)].T
    draws = rng.normal(size=(1, 1, 50))

    def cost(p, d):
        income, quality, draws, chosen = d
        odds = np.exp(p[0] + quality * (p[1] + p[2] * income + p[3] * draws))
        share = np.mean(odds / np.sum(odds, axis=0), axis=2)
        return -1 * np.sum(np.log(share * chosen + (1 - share) * (1 - chosen)))

    data = income, quality, draws, chosen
    return _case(
        "mixed_logit_broadcast",
        _negated(cost),
        [0.5] * 4,
        data,
        None,
        "broadcasting",
        "unidentified constant",
    )


@case
def mixed_logit_panel():
    rng = np.random.default_rng(10)
    person = np.repeat(np.arange(100), 6)
    price = rng.uniform(0, 3, size=(600, 2))
    utility = np.column_stack([[1.0, 0.5] - price + rng.normal(size=(100, 2))[person], np.zeros(600)])
    y = np.argmax(utility + rng.gumbel(size=(600, 3)), axis=1)

    def cost(p, d):
        price, y, person, draws = d
        n = len(y)
        fixed = np.zeros((n, 3), dtype=np.float32)
        random = np.zeros((n, 3, draws.shape[1]), dtype=np.float32)
        for j in range(2):
            fixed[:, j] = p[0] * price[:, j] + p[1 + j]
            random[:, j, :] = p[3 + j] * draws[person, :, j]
        utility = fixed[:, :, None] + random
        odds = np.exp(utility - np.max(utility, axis=1, keepdims=True))
        share = (odds / np.sum(odds, axis=1, keepdims=True))[np.arange(n), y, :]
        member = sparse.csr_matrix((np.ones(n), (person, np.arange(n))))
        return -np.sum(np.log(np.maximum(np.mean(np.exp(member @ np.log(share)), axis=1), 1e-200)))

    data = price, y, person, rng.normal(size=(100, 30, 2))
    idioms = "fill a plain array", "float32", "scipy.sparse"
    return _case("mixed_logit_panel", _negated(cost), [0, 0, 0, 0.5, 0.5], data, None, *idioms)


@case
def negative_binomial():
    rng = np.random.default_rng(12)
    X = _design(rng, 1500, 5)
    y = rng.poisson(np.exp(X @ [1.5, 0.4, -0.3, 0.1, 0]) * rng.gamma(2, 0.5, 1500))

    def loglik(p, d):
        y, X = d
        shape = 1 / p[-1]
        return stats.nbinom.logpmf(y, shape, shape / (shape + np.exp(np.dot(X, p[:-1]))))

    return _case(
        "negative_binomial",
        loglik,
        [np.log(y.mean()), 0, 0, 0, 0, 0.5],
        (y, X),
        None,
        "scipy.stats",
        "np.dot",
    )


@case
def poisson_columns():
    rng = np.random.default_rng(13)
    X = _design(rng, 1000, 4)
    y = rng.poisson(np.exp(X @ [0.5, 0.4, -0.3, 0.1]))

    class Counts:
        def __init__(self, y, X, coef):
            self.X, self.y, self.coef = X, y.reshape(-1, 1), coef.reshape(X.shape[1], 1)

        def total(self):
            rate = np.exp(self.X @ self.coef)
            return np.sum(self.y * np.log(rate) - rate - np.log(factorial(self.y)))

    return _case(
        "poisson_columns",
        lambda p, d: Counts(*d, p).total(),
        [0.1] * 4,
        (y, X),
        None,
        "class",
        "column vectors",
    )


@case
def football_scores():
    rng = np.random.default_rng(15)
    home, away = rng.normal(1500, 120, size=(2, 60))
    goals = rng.poisson(np.exp([0.0022 * home - 0.002 * away, 0.002 * away - 0.002 * home]))
    games = pd.DataFrame({"scored": goals[0], "conceded": goals[1], "home": home, "away": away})

    def low_scores(x, y, first, second, link):
        if x > 1 or y > 1:
            return 1.0
        return 1 + link * {(0, 0): -first * second, (0, 1): first, (1, 0): second, (1, 1): -1}[x, y]

    def one(game, p):
        first, second = (
            np.exp(p[0] * game.home + p[3] * game.away),
            np.exp(p[2] * game.home + p[1] * game.away),
        )
        plain = np.log(stats.poisson.pmf(game.scored, first)) + np.log(
            stats.poisson.pmf(game.conceded, second)
        )
        return plain + np.log(low_scores(game.scored, game.conceded, first, second, p[4]))

    def loglik(p, games):
        return sum([one(game, p) for game in games.itertuples()])

    idioms = "scipy.stats", "itertuples", "builtin sum", "badly scaled"
    return _case("football_scores", loglik, [0.0015, 0.0015, -0.0015, -0.0015, 0], games, None, *idioms)


@case
def site_occupancy():
    rng = np.random.default_rng(16)
    x = rng.normal(size=(800, 2))
    y = rng.binomial(4, expit(0.2 + x @ [0.5, 0])) * (rng.random(800) < expit(0.4 + x @ [-0.5, 1]))

    def loglik(p, d):
        x, y = d
        detect, present = expit(p[0] + np.dot(x, p[1:3])), expit(p[3] + np.dot(x, p[4:]))
        found = np.log(present) + y * np.log(detect) + (4 - y) * np.log(1 - detect)
        missed = np.log(1 - present + present * (1 - detect) ** 4)
        return (y != 0) * found + (y == 0) * missed

    return _case(
        "site_occupancy", loglik, rng.normal(size=6), (x, y), None, "expit", "np.dot", "multiply by mask"
    )


@case
def proportional_hazards():
    rng = np.random.default_rng(18)
    X = rng.normal(size=(300, 3))
    life, stop = rng.exponential(np.exp(-X @ [0.7, -0.4, 0])), rng.exponential(2, 300)

    def cost(p, d):
        X, time, died = d
        risk = X @ np.asarray(p, dtype=float)
        total = 0.0
        for i in range(len(time)):
            if died[i]:
                total += risk[i] - np.log(np.sum(np.exp(risk[time >= time[i]])))
        return -total

    data = X, np.minimum(life, stop), life < stop
    return _case(
        "proportional_hazards", _negated(cost), np.zeros(3), data, None, "np.asarray(p)", "python loop"
    )


@case
def customer_retention():
    alive = pd.Series([1000, 642, 471, 385, 322, 291, 259, 238, 221])

    def leaves(t, a, b):
        return a / (a + b) if t == 1 else leaves(t - 1, a, b) * (b + t - 2) / (a + b + t - 1)

    def stays(t, a, b):
        return 1 if t == 0 else stays(t - 1, a, b) - leaves(t, a, b)

    def cost(p, alive):
        a, b = p
        total = 0
        for t in alive[1:].index:
            chance = leaves(t, a, b)
            total += (alive[t - 1] - alive[t]) * np.log(1e-50 if chance < 1e-50 else chance)
        chance = stays(len(alive) - 1, a, b)
        return -(total + alive.iloc[-1] * np.log(1e-50 if chance < 1e-50 else chance))

    return _case(
        "customer_retention",
        _negated(cost),
        [1, 1],
        alive,
        [(1e-4, None)] * 2,
        "recursion",
        "pandas look-ups",
        "floor by if",
    )


@case
def annual_maxima():
    y = stats.genextreme.rvs(-0.2, loc=25, scale=2, size=100, random_state=20)

    def cost(p, y):
        centre, spread, shape = p
        z = (y - centre) / spread
        if shape == 0:
            return np.sum(z + np.exp(-z)) + y.size * np.log(spread)
        w = 1 + shape * z
        support = np.sum(np.log(shape * z > -1))
        return (
            y.size * np.log(spread)
            - support
            + np.sum((1 + 1 / shape) * np.log(w))
            + np.sum(w ** (-1 / shape))
        )

    bounds = [(None, None), (0, None), (None, None)]
    return _case(
        "annual_maxima",
        _negated(cost),
        [y.mean(), y.std(), 0],
        y,
        bounds,
        "branch at the start",
        "log of a mask",
    )


@case
def maxima_with_trend():
    t = np.linspace(-1, 1, 70)
    y = 3 * t + stats.genextreme.rvs(-0.15, loc=40, scale=9, size=70, random_state=21)

    def cost(p, d):
        y, t = d
        level, trend, log_spread, shape = p
        z = (y - level - trend * t) / np.exp(log_spread)
        if abs(shape) < 1e-6:
            return float(np.sum(log_spread + z + np.exp(-z)))
        w = 1 + shape * z
        if np.any(w <= 1e-10):
            return 1e10
        return float(np.sum(log_spread + (1 + 1 / shape) * np.log(w) + w ** (-1 / shape)))

    start = [y.mean(), 0, np.log(y.std()), 0.1]
    return _case(
        "maxima_with_trend",
        _negated(cost),
        start,
        (y, t),
        None,
        "float(result)",
        "guard returns a big number",
    )


@case
def recall_errors():
    rng = np.random.default_rng(23)
    angle = np.where(rng.random(400) < 0.25, rng.uniform(-np.pi, np.pi, 400), rng.vonmises(0, 9, 400))

    def cost(p, angle):
        guess, focus = p
        if focus < 1e-5:
            memory = np.ones_like(angle) / (2 * np.pi)
        else:
            memory = np.exp(focus * np.cos(angle)) / (2 * np.pi * i0(focus))
        return -np.sum(np.log(guess / (2 * np.pi) + (1 - guess) * memory + 1e-9))

    return _case("recall_errors", _negated(cost), [0.1, 5], angle, [(0, 1), (0, 100)], "i0", "log(x + eps)")


@case
def two_exponentials():
    rng = np.random.default_rng(24)
    gap = rng.exponential(np.where(rng.random(1500) < 0.35, 40, 600))

    def cost(p, gap):
        share, first, second = p
        if not 0 < share < 1:
            return 1e12
        fast, slow = np.exp(first), np.exp(second)
        density = share * fast * np.exp(-fast * gap) + (1 - share) * slow * np.exp(-slow * gap)
        return -np.sum(np.log(np.maximum(density, 1e-300)))

    start = [0.5, np.log(2 / gap.mean()), np.log(0.5 / gap.mean())]
    return _case(
        "two_exponentials", _negated(cost), start, gap, None, "guard returns a big number", "np.maximum floor"
    )


@case
def lower_tail_copula():
    rng = np.random.default_rng(26)
    u, v = (1 + rng.exponential(size=(2, 1000)) / rng.gamma(0.5, size=1000)) ** -0.5

    def cost(theta, d):
        u, v = d
        if theta <= 0:
            return np.inf
        joint = (2 + 1 / theta) * np.log(u**-theta + v**-theta - 1.0)
        return -np.sum(np.log(1 + theta) - (1 + theta) * (np.log(u) + np.log(v)) - joint)

    return _case(
        "lower_tail_copula", _negated(cost), [1], (u, v), None, "p used as a scalar", "guard returns -inf"
    )


@case
def heavy_tail_copula():
    pairs = stats.multivariate_t.rvs(shape=[[1, 0.6], [0.6, 1]], df=5, size=600, random_state=27)

    def loglik(p, d):
        corr, df = p[0], p[1]
        if abs(corr) >= 1 or df <= 2:
            return np.full(len(d), -np.inf)
        x, y = stats.t.ppf(d[:, 0], df=df), stats.t.ppf(d[:, 1], df=df)
        distance = (x**2 + y**2 - 2 * corr * x * y) / (1 - corr**2)
        joint = gammaln(df / 2 + 1) - gammaln(df / 2) - np.log(np.pi * df) - np.log(1 - corr**2) / 2
        joint = joint - (df / 2 + 1) * np.log1p(distance / df)
        return joint - stats.t.logpdf(x, df=df) - stats.t.logpdf(y, df=df)

    data = stats.rankdata(pairs, axis=0) / 601
    return _case(
        "heavy_tail_copula",
        loglik,
        [0.5, 8],
        data,
        [(-0.99, 0.99), (2.1, 200)],
        "scipy.stats",
        "quantile function",
    )


@case
def normal_by_comprehension():
    def cost(p, x):
        n = len(x)
        squares = sum([(value - p[0]) ** 2 for value in x])
        return squares / (2 * p[1] ** 2) + n / 2.0 * math.log(p[1] ** 2) + n / 2.0 * np.log(2 * np.pi)

    x = np.random.default_rng(29).normal(10, 2, 190)
    return _case("normal_by_comprehension", _negated(cost), [5, 5], x, None, "math module", "builtin sum")


@case
def psychometric_curve():
    rng = np.random.default_rng(30)
    level, trials = np.linspace(-8, 8, 9), np.full(9, 40)
    right = rng.binomial(trials, 0.05 + 0.9 * (erf((level - 0.5) / 4) + 1) / 2) / trials

    def curve(p, level):
        if not isinstance(p, np.ndarray):
            raise TypeError("the parameters must be an array")
        return p[2] + (1 - 2 * p[2]) * (1 + erf((level - p[0]) / p[1])) / 2

    def cost(p, d):
        level, trials, right = d
        if any(p < np.array([-8, 0, 0])) or any(p > np.array([8, 10, 0.4])):
            return 10_000_000
        chance = curve(p, level)
        chance[chance == 0] = np.finfo(float).eps
        chance[chance == 1] = 1 - np.finfo(float).eps
        return -sum(trials * (right * np.log(chance) + (1 - right) * np.log(1 - chance)))

    idioms = "isinstance check", "guard returns a big number", "builtin sum"
    return _case("psychometric_curve", _negated(cost), [0, 3, 0.05], (level, trials, right), None, *idioms)


@case
def gaussian_process():
    rng = np.random.default_rng(32)
    x = rng.uniform(-3, 3, size=(80, 2))
    y = np.sin(x[:, :1]) + 0.5 * np.cos(1.5 * x[:, 1:]) + 0.15 * rng.normal(size=(80, 1))

    def cost(p, d):
        x, y = d
        scaled = x / np.exp(p[:-2])
        distance = ((scaled[:, None] - scaled[None]) ** 2).sum(-1)
        factor = cho_factor(np.exp(p[-2]) ** 2 * np.exp(-distance / 2) + np.exp(p[-1]) ** 2 * np.eye(len(x)))
        return (
            np.sum(np.log(np.diagonal(factor[0])))
            + y.T @ cho_solve(factor, y) / 2
            + len(x) * np.log(2 * np.pi) / 2
        )

    return _case(
        "gaussian_process", _negated(cost), np.zeros(4), (x, y), None, "scipy.linalg", "returns shape (1, 1)"
    )


@case
def item_response():
    rng = np.random.default_rng(33)
    ability = rng.normal(size=600)
    right = rng.random((6, 600)) < expit(
        rng.uniform(0.8, 2, (6, 1)) * (ability - np.linspace(-1, 1, 6)[:, None])
    )
    patterns, counts = np.unique(right, axis=1, return_counts=True)
    nodes, weights = np.polynomial.legendre.leggauss(41)

    def cost(p, d):
        sign, counts, nodes, weights = d
        slope, difficulty = np.ones(6), np.zeros(6)
        slope[:], difficulty[:] = p[:6], p[6:]
        joint = np.ones((sign.shape[1], nodes.size))
        for item in range(6):
            joint *= 1 / (1 + np.exp(np.outer(sign[item], slope[item] * (nodes - difficulty[item]))))
        joint *= weights
        return -np.log(np.sum(joint, axis=1)).dot(counts)

    data = 1 - 2 * patterns, counts, 5 * nodes, 5 * weights * stats.norm.pdf(5 * nodes)
    bounds = [(0.25, 4)] * 6 + [(-4, 4)] * 6
    return _case(
        "item_response",
        _negated(cost),
        [1] * 6 + [0] * 6,
        data,
        bounds,
        "fill a plain array",
        "in-place arithmetic",
    )


@case
def threshold_garch():
    r = 0.03 + _returns(np.random.default_rng(35), 1000)

    def cost(p, d):
        r, variance = d
        shock = r - p[0]
        for t in range(1, np.size(r, 0)):
            variance[t] = (
                p[1] + (p[2] + p[3] * (shock[t - 1] < 0)) * shock[t - 1] ** 2 + p[4] * variance[t - 1]
            )
        return np.sum(0.5 * (np.log(2 * np.pi) + np.log(variance) + shock**2 / variance))

    bounds = [(-1, 1), (np.finfo(float).eps, 2 * r.var()), (0, 1), (0, 1), (0, 1)]
    start, data = [r.mean(), 0.01 * r.var(), 0.03, 0.09, 0.9], (r, np.full(1000, r.var()))
    return _case(
        "threshold_garch",
        _negated(cost),
        start,
        data,
        bounds,
        "fill a plain array",
        "buffer in the data",
        "python loop",
    )


@case
def exponential_garch():
    r = pd.Series(0.01 * _returns(np.random.default_rng(36), 400))

    def cost(p, r):
        level, size, memory, sign = p
        variance = np.zeros(len(r))
        variance[0] = np.var(r)
        total = 0
        for t in range(1, len(r)):
            before = max(variance[t - 1], 1e-8)
            z = r.iloc[t - 1] / np.sqrt(before)
            variance[t] = np.exp(level + size * abs(z) + sign * z + memory * np.log(before))
            variance[t] = max(min(variance[t], 1.0), 1e-8)
            total += 0.5 * (np.log(2 * np.pi * variance[t]) + r.iloc[t] ** 2 / variance[t])
        return total

    bounds = [(-10, 10), (-1, 1), (0, 0.999), (-1, 1)]
    idioms = "fill a plain array", "python loop", "pandas look-ups", "builtin max"
    return _case("exponential_garch", _negated(cost), [-0.5, 0.1, 0.9, 0], r, bounds, *idioms)


@case
def garch_on_matrix():
    r = np.matrix(_returns(np.random.default_rng(38), 250, lever=0, arch=0.15, garch=0.8)).T

    def cost(p, r):
        variance = np.zeros(len(r))
        for t in range(len(r)):
            variance[t] = (
                r[0] ** 2 if t == 0 else p[0] + p[1] * r[t - 1] ** 2 + p[2] * variance[t - 1]
            ).item()
        return np.sum(np.log(2 * np.pi * variance) / 2 + r.A1**2 / (2 * variance))

    return _case(
        "garch_on_matrix",
        _negated(cost),
        [0.01, 0.01, 0.94],
        r,
        [(1e-6, 1)] * 3,
        "np.matrix",
        "fill a plain array",
        "python loop",
    )


@case
def garch_by_squares():
    r = _returns(np.random.default_rng(39), 500, omega=0.3, arch=0.35, lever=0, garch=0.4)

    def cost(p, r):
        level, size, memory = p**2
        variance = np.ones(len(r))
        for t in range(1, len(r)):
            variance[t] = level + size * r[t - 1] ** 2 + memory * variance[t - 1]
        return 0.5 * (np.log(2 * np.pi * variance) + r**2 / variance).sum()

    return _case(
        "garch_by_squares",
        _negated(cost),
        [1, 0, 0],
        r,
        None,
        "fill a plain array",
        "python loop",
        "start at a saddle",
    )


@case
def mean_reversion():
    rng = np.random.default_rng(41)
    x = [0.5]
    for z in rng.normal(size=500):
        x.append(0.5 + 0.95 * (x[-1] - 0.5) + 0.01 * z)

    def cost(p, x):
        centre, speed, noise = p
        keep = math.exp(-speed / 252)
        variance = noise**2 * (1 - keep**2) / (2 * speed)
        squares = 0
        for t in range(1, len(x)):
            squares += (x[t] - keep * x[t - 1] - (1 - keep) * centre) ** 2
        return math.log(2 * math.pi) / 2 + math.log(math.sqrt(variance)) + squares / (2 * len(x) * variance)

    bounds = [(None, None), (1e-5, None), (1e-5, None)]
    return _case(
        "mean_reversion",
        _negated(cost),
        [np.mean(x), 100, 100],
        np.array(x),
        bounds,
        "math module",
        "python loop",
        "returns a mean",
    )


@case
def square_root_diffusion():
    def cost(p, x):
        speed, centre, noise = p
        keep = np.exp(-speed / 12)
        c, order = 2 * speed / (noise**2 * (1 - keep)), 2 * speed * centre / noise**2 - 1
        before, after = c * keep * x[:-1], c * x[1:]
        density = (
            c
            * np.exp(-before - after)
            * (after / before) ** (order / 2)
            * iv(order, 2 * np.sqrt(before * after))
        )
        return -np.log(density).sum()

    x = _square_root_path(np.random.default_rng(42), 500, 0.9, 6, 0.0008)
    return _case(
        "square_root_diffusion",
        _negated(cost),
        [1, 0.04, 0.3],
        x,
        [(1e-6, None)] * 3,
        "special function not covered",
        "log of a density",
    )


@case
def scalar_kalman():
    rng = np.random.default_rng(44)
    state = [0.0]
    for z in rng.normal(size=499):
        state.append(0.95 * state[-1] + 0.4 * z)
    y = np.array(state) + np.log(rng.normal(size=500) ** 2)

    def cost(p, y):
        keep, noise = p
        mean, variance = np.zeros(len(y) + 1), np.zeros(len(y) + 1)
        variance[0] = noise**2 / (1 - keep**2) if abs(keep) < 1 else 1.0
        total = 0
        for t in range(len(y)):
            spread, surprise = variance[t] + np.pi**2 / 2, y[t] + 1.27 - mean[t]
            total += 0.5 * (np.log(2 * np.pi) + np.log(spread) + surprise**2 / spread)
            gain = variance[t] / spread
            mean[t + 1] = keep * (mean[t] + gain * surprise)
            variance[t + 1] = keep**2 * variance[t] * (1 - gain) + noise**2
        return total

    return _case(
        "scalar_kalman",
        _negated(cost),
        [0.9, 0.2],
        y,
        [(-0.999, 0.999), (1e-6, None)],
        "fill a plain array",
        "python loop",
    )


@case
def factor_kalman():
    rng = np.random.default_rng(45)
    move, load, push = (
        np.array([[0.6, 0.2], [1, 0]]),
        np.array([[1, 0], [0.7, 0], [0.4, 0.3]]),
        np.array([[1.0], [0]]),
    )
    state, y = np.zeros(2), np.empty((150, 3))
    for t in range(150):
        state = move @ state + push[:, 0] * rng.normal()
        y[t] = load @ state + [0.7, 0.5, 0.9] * rng.normal(size=3)
    y[[20, 77]] = np.nan

    def cost(p, d):
        y, move, load, push = d
        Q, H = np.diag(p[:1]), np.diag(p[1:])
        state, P, total = np.zeros(2), 10 * np.eye(2), 0.0
        for row in y:
            state, P = move @ state, move @ P @ move.T + push @ Q @ push.T
            if not np.isnan(row).any():
                surprise, F = row - load @ state, load @ P @ load.T + H
                inverse = np.linalg.inv(F)
                gain = P @ load.T @ inverse
                state, P = state + gain @ surprise, P - gain @ load @ P
                total += 0.5 * (
                    3 * np.log(2 * np.pi) + np.log(np.linalg.det(F)) + surprise @ inverse @ surprise
                )
        return total

    return _case(
        "factor_kalman",
        _negated(cost),
        np.ones(4),
        (y, move, load, push),
        [(1e-6, None)] * 4,
        "python loop",
        "inv and det",
        "np.diag",
    )


@case
def three_regimes():
    rng = np.random.default_rng(47)
    moves = [[0.85, 0.1, 0.05], [0.08, 0.85, 0.07], [0.05, 0.15, 0.8]]
    r = np.array([-0.04, 0, 0.04])[_chain(rng, 200, moves)] + 0.012 * rng.normal(size=200)

    def cost(p, r):
        sd, means = np.exp(p[0]), p[1:4]
        a, b, c = np.exp(p[4:7])
        u, v, w = p[7:10]
        moves = np.array(
            [[1 - a, a * u, a * (1 - u)], [b * v, 1 - b, b * (1 - v)], [c * w, c * (1 - w), 1 - c]]
        ).T
        belief, scale = np.zeros((len(r) + 1, 3)), np.zeros(len(r))
        belief[0, :] = 1 / 3
        for t in range(len(r)):
            belief[t + 1] = np.matmul(moves, belief[t])
            for j in range(3):
                belief[t + 1, j] *= (
                    np.exp(-0.5 * ((r[t] - p[10] * (r[t - 1] if t else 0) - means[j]) / sd) ** 2) / sd
                )
            scale[t] = max(belief[t + 1])
            belief[t + 1] /= scale[t]
        return -np.sum(np.log(scale)) - np.log(belief[-1].sum())

    start = [np.log(r.std()), -0.02, 0.001, 0.02, -2, -2, -2, 0.5, 0.5, 0.5, 0]
    bounds = [(None, None)] * 4 + [(None, 0)] * 3 + [(0, 1)] * 3 + [(None, None)]
    return _case(
        "three_regimes",
        _negated(cost),
        start,
        r,
        bounds,
        "np.array of parameters",
        "fill a plain array",
        "python loop",
    )


@case
def self_exciting():
    times = _arrivals(np.random.default_rng(48), 600, 0.6, 0.9, 1.6)

    def loglik(p, times):
        base, jump, decay = p
        if base <= 0 or jump < 0 or decay <= 0:
            return -np.inf
        echo = np.zeros(len(times))
        for i in range(1, len(times)):
            echo[i] = (1 + echo[i - 1]) * np.exp(-decay * (times[i] - times[i - 1]))
        expected = base * times[-1] + jump / decay * np.sum(1 - np.exp(-decay * (times[-1] - times)))
        return np.sum(np.log(base + jump * echo)) - expected

    bounds = [(1e-8, None), (0, None), (1e-8, None)]
    return _case(
        "self_exciting",
        loglik,
        [0.5, 0.8, 1],
        times,
        bounds,
        "fill a plain array",
        "python loop",
        "guard returns -inf",
    )


@case
def epidemic():
    days = np.arange(0, 100, 7.0)

    def flow(state, t, p):
        change = np.zeros(2)
        change[0] = -p[0] * state[0] * state[1]
        change[1] = -change[0] - p[1] * state[1]
        return change

    def cost(p, d):
        p = np.abs(p)
        seed = d[0] / p[2]
        expected = odeint(flow, [1 - seed, seed], days, args=(p,))[:, 1] * p[2]
        return sum(expected - d * np.log(expected))

    truth = odeint(flow, [1 - 1e-3, 1e-3], days, args=([0.4, 0.24],))[:, 1] * 80_000
    cases = np.random.default_rng(50).poisson(truth)
    return _case(
        "epidemic", _negated(cost), [0.4, 0.25, 70_000], cases, None, "odeint", "np.abs(p)", "badly scaled"
    )


@case
def reward_learning():
    def cost(p, d):
        picks, wins = d
        rate, sharpness, worth = p
        value, chance = [0.5] * 2, np.zeros(len(picks), dtype=float)
        for t in range(len(picks)):
            first = np.exp(sharpness * value[0]) / (
                np.exp(sharpness * value[0]) + np.exp(sharpness * value[1])
            )
            chance[t] = [first, 1 - first][picks[t]]
            value[picks[t]] = value[picks[t]] + rate * (worth * wins[t] - value[picks[t]])
        return -np.sum(np.log(chance))

    data, bounds = _bandit(np.random.default_rng(51), 300, 0.3, 4), [(0, 1), (0, 20), (0, 10)]
    return _case(
        "reward_learning",
        _negated(cost),
        [0.5, 1, 1],
        data,
        bounds,
        "fill a plain array",
        "python loop",
        "list state",
    )
