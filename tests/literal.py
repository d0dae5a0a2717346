"""Each method as its definition reads, on one column in float64, with no regard for speed."""

import itertools
import math

import numpy as np
import scipy.fft
from scipy import optimize, special, stats


def centred(t, length, window):
    start = t - window // 2
    start += max(0, -start)
    start -= max(0, start + window - length)
    return max(start, 0), min(max(start, 0) + window, length)


def in_windows(method, x, window):
    spans = [centred(t, len(x), window) for t in range(len(x))]
    return np.array([method(x[start:end])[t - start] for t, (start, end) in enumerate(spans)])


def cmn(x):
    return x - x.mean()


def cmvn(x, ddof=0, floor=1e-20):
    return cmn(x) / math.sqrt(max((cmn(x) ** 2).sum() / max(len(x) - ddof, 1), floor))


def causal_cmvn(x, window, min_window):
    firsts = [max(0, t - window) for t in range(len(x))]
    return np.array([cmvn(x[first : max(t + 1, min_window)], 0, 1e-10)[t - first] for t, first in enumerate(firsts)])


def running(x, init, decay):
    """The mean and deviation that each frame meets."""
    u, s = x[:init].mean(), (x[:init] ** 2).mean()
    for value in x:
        yield u, math.sqrt(max(s - u * u, 1e-10))
        u, s = decay * u + (1 - decay) * value, decay * s + (1 - decay) * value**2


def recursive(x, init=100, decay=0.99):
    return np.array([(value - u) / sigma for value, (u, sigma) in zip(x, running(x, init, decay), strict=True)])


def smn(x, init=100, decay=0.99, floor=0.1):
    pairs = zip(np.exp(x), running(np.exp(x), init, decay), strict=True)
    return np.log([max(e - u, floor * e) / sigma for e, (u, sigma) in pairs])


def bcmvn_prior(columns):
    means, precisions = np.array([x.mean() for x in columns]), np.array([1 / x.var(ddof=1) for x in columns])
    mu0 = (means * precisions).sum() / precisions.sum()
    alpha0, _, scale = stats.gamma.fit(precisions, floc=0)
    return mu0, len(columns) / (precisions * (means - mu0) ** 2).sum(), alpha0, 1 / scale


def bcmvn(x, mu0, kappa0, alpha0, beta0, gamma=1.0):
    t, mean, variance = gamma * len(x), x.mean(), x.var(ddof=1) if len(x) > 1 else 0.0
    beta = beta0 + t / 2 * variance + kappa0 * t * (mean - mu0) ** 2 / (2 * (kappa0 + t))
    return (x - (kappa0 * mu0 + t * mean) / (kappa0 + t)) / math.sqrt(beta / (alpha0 + t / 2))


def probabilities(x, quantiles=None):
    if quantiles is None:
        return (stats.rankdata(x) - 0.5) / len(x)
    levels = (np.arange(quantiles) + 0.5) / quantiles
    knots = np.quantile(x, levels, method="hazen")
    return np.array([levels[knots == v].mean() if v in knots else np.interp(v, knots, levels) for v in x])


def heq(x, quantiles=None, prior=0):
    return stats.norm.ppf((len(x) * probabilities(x, quantiles) + prior * stats.norm.cdf(cmvn(x))) / (len(x) + prior))


def shape_factor(y, shape=2.0, moment=2.0):
    gamma = special.gamma
    target = gamma((2 * moment + 1) / shape) * gamma(1 / shape) / gamma((moment + 1) / shape) ** 2

    def excess(alpha):
        z = np.abs(y) ** alpha
        return np.mean(z ** (2 * moment)) / np.mean(z**moment) ** 2 - target

    if not y.any() or excess(0.25) >= 0:
        return 0.25
    return 4.0 if excess(4) <= 0 else optimize.brentq(excess, 0.25, 4, xtol=1e-13)


def shape_factors(y, window, **options):
    return np.array([shape_factor(y[slice(*centred(t, len(y), window))], **options) for t in range(len(y))])


def csn(x, window=None, **options):
    y = cmvn(x)
    return np.sign(y) * np.abs(y) ** (shape_factors(y, window, **options) if window else shape_factor(y, **options))


def hocmn(x, odd=3, even=4, iterations=2):
    def normal_moment(n):
        return special.factorial2(n - 1)

    def scaled(y, n):
        return y * (normal_moment(n) / np.mean(y**n)) ** (1 / n) if y.any() else y

    y = cmn(x)
    for _ in range(iterations):
        y = scaled(y, odd - 1)
        b = y ** (odd - 1) - normal_moment(odd - 1)
        if (divisor := odd * np.mean(y ** (odd - 1) * b)) >= 1e-6:
            y = y - b * np.mean(y**odd) / divisor
    return scaled(y, even)


def dgn(x, iterations=5):
    y = cmvn(x)[:, None]
    weights, means, variances = np.array([0.5, 0.5]), np.array([-0.8, 0.8]), np.array([0.36, 0.36])
    for _ in range(iterations):
        shares = special.softmax(np.log(weights) + stats.norm.logpdf(y, means, np.sqrt(variances)), axis=1)
        weights, means = shares.mean(0), (shares * y).sum(0) / shares.sum(0)
        variances = np.maximum((shares * (y - means) ** 2).sum(0) / shares.sum(0), 0.01)
    return stats.norm.ppf(np.clip(stats.norm.cdf(y, means, np.sqrt(variances)) @ weights, 1e-6, 1 - 1e-6))


def ern(x, scale="linear", range_db=17):
    x = np.maximum(x, 1) if scale == "log" else x
    target, f = x.max() * 10 / range_db, np.log if scale == "log" else np.asarray
    return x + (target - x.min()) / (f(x.max()) - f(x.min())) * (f(x.max()) - f(x)) if x.min() < target else x


def arma(x, order=2):
    y = x.copy()
    for t in range(order, len(x) - order):
        y[t] = (y[t - order : t].sum() + x[t : t + order + 1].sum()) / (2 * order + 1)
    return y


def root(x, exponent=0.1):
    """On a whole matrix."""
    return np.exp(exponent * (x - np.percentile(x, 95))) / exponent


def local_root(x, exponent, local):
    """On a whole matrix."""
    frames = range(len(x))
    highest = [x[max(t - 30, 0) : t + 31].max() for t in frames]
    peaks = np.array([np.mean(highest[max(t - 15, 0) : t + 16]) for t in frames])
    return root(x - local * np.maximum(peaks, peaks.max() - 4)[:, None], exponent)


def agc(x, local=0.5):
    """On a whole matrix."""
    levels, rows = np.log(x[:, 0]), []
    for t, frame in enumerate(x):
        slow, fast = (
            max(levels[0] + 0.45 - fall * (t + 1), *(levels[s] - fall * (t - s) for s in range(t + 1)))
            for fall in (0.00016, 0.0024)
        )
        rows.append(50 * frame / math.exp((1 - local) * slow + local * max(fast, slow - 0.3)))
    return np.array(rows)


def agc_with_pauses(x, local):
    """On a whole matrix."""
    background = math.log(x[0, 0])
    slow = fast = background + 0.45
    rows = []
    for frame in x:
        level = math.log(frame[0])
        background += (level - background) / (1000 if level > background else 30)
        if slow > background + 0.8:
            slow = max(slow - 0.00016, background + 0.8)
        slow, fast = max(slow, level), max(fast - 0.0024, level)
        rows.append(50 * frame / math.exp((1 - local) * slow + local * max(fast, slow - 0.3)))
    return np.array(rows)


def running_balance(x, prior, fitted, pauses=False):
    """On a whole matrix, whose groups stay under 300 frames."""
    low = high = x[0, 0]
    least_range = 0.4 * (fitted[1, 0] - fitted[0, 0])
    weights, rows, start = [], [], 0
    for t, level in enumerate(x[:, 0]):
        if pauses and high - low < least_range:
            weights, start = [], t
        low, high = min(level, low + (level - low) / 300), max(level, high + (level - high) / 300)
        height = (level - low) / max(high - low, least_range)
        weights.append([max(1 - 3 * height, 0), max(2 * height - 1, 0)])
        sums = prior * fitted + np.transpose(weights) @ x[start : t + 1]
        rows.append(x[t] - (sums / (prior + np.sum(weights, axis=0))[:, None]).mean(axis=0))
    return np.array(rows)


def warp_cepstra(cepstra, warp):
    """Rows of 13, as if their 23 mel bands had been read at exp(warp) times their frequencies."""
    mels = np.linspace(1127 * math.log(1 + 20 / 700), 1127 * math.log(1 + 4000 / 700), 25)[1:-1]
    scaled = 1127 * np.log(1 + (np.exp(mels / 1127) - 1) * math.exp(warp))
    bands = [np.interp(scaled, mels, row) for row in scipy.fft.idct(cepstra, n=23, norm="ortho")]
    return scipy.fft.dct(bands, norm="ortho")[:, :13]


def vtln(x, learned, live=False, pauses=False):
    """On a whole matrix of 39 columns."""
    warps = np.linspace(-0.12, 0.12, 7)
    versions = np.array([warp_cepstra(x.reshape(-1, 13), warp).reshape(x.shape) for warp in warps])
    volumes = np.array([2 * math.log(np.linalg.det(warp_cepstra(np.eye(13), warp))) for warp in warps])
    total, estimates = np.zeros(7), []
    for t, frame in enumerate(x):
        if t % 2 == 0 and frame[0] >= learned["loud"][0]:
            densities = stats.norm.logpdf(versions[:, t, None, :26], learned["means"], np.sqrt(learned["variances"]))
            likelihoods = special.logsumexp(densities.sum(axis=2), b=learned["weights"], axis=1)
            total = (0.998 if live else 1) * total + 0.1 * (likelihoods + volumes / 2)
            if pauses:
                total = np.maximum(total, total.max() - 7)
        estimates.append(special.softmax(total - 100 * warps**2) @ warps)
    chosen = estimates if live else estimates[-1:] * len(x)
    return np.array([[np.interp(chosen[t], warps, column) for column in versions[:, t].T] for t in range(len(x))])


def balance(x, share=0.25):
    """On a whole matrix."""
    frames, count = sorted(x.tolist(), key=lambda frame: frame[0]), math.ceil(share * len(x))
    return x - (np.mean(frames[:count], axis=0) + np.mean(frames[-count:], axis=0)) / 2


def slope_changes(x):
    """How eight groups of bands change over five frames."""
    edges = [x.shape[1] * group // 8 for group in range(9)]
    levels = np.stack([x[:, start:end].mean(axis=1) for start, end in itertools.pairwise(edges)], axis=1)
    return np.array([levels[t] - levels[t - 5] if t >= 5 else 0 * levels[0] for t in range(len(x))])


def mask_network(x, learned, gain, bands, levels, spliced, contexts, stride):
    """One step and one layer at a time. `bands` and `levels` describe each frame."""

    def layer(number, vector):
        return vector @ learned[f"weights{number}"] + learned[f"biases{number}"]

    hidden = []
    for t in range(0, len(x), stride):
        vector = np.concatenate([*(bands[min(max(t + k, 0), len(x) - 1)] for k in spliced), levels[t]])
        hidden.append(np.maximum(layer(0, 0.6 * np.clip(vector, -25, 25)), 0))
    steps = range(len(hidden))
    for number, offsets in enumerate(contexts, 1):
        around = [[hidden[t + k] if t + k in steps else 0 * hidden[0] for k in offsets] for t in steps]
        hidden = [hidden[t] + np.maximum(layer(number, np.concatenate(around[t])), 0) for t in steps]
    m = np.reshape([1 / (1 + np.exp(-layer(5, vector))) for vector in hidden], (-1, x.shape[1]))[: len(x)]
    return x + gain * np.log(np.maximum(m, 0.05))


def mask(x, learned, gain=4.0, rooms=False, stride=None):
    """On a whole matrix of up to 1000 frames."""
    z = x - x.mean(axis=0)
    levels = [np.sort(z, axis=0)[int(share * len(x))] for share in (0.1, 0.5, 0.95)]
    if rooms:
        changes = slope_changes(x)
        levels += [2 * np.sqrt((side**2).mean(axis=0)) for side in (np.minimum(changes, 0), np.maximum(changes, 0))]
    stride = stride or (2 if rooms else 1)
    contexts = [(-d, 0, d) for d in (1, 2, 4, 8)]
    return mask_network(x, learned, gain, z, [np.concatenate(levels)] * len(x), range(-2, 2 + stride), contexts, stride)


def running_mean(rows, memory):
    """The mean of all rows so far, and from `memory` rows on an exponential one."""
    means = [rows[0]]
    for t in range(1, len(rows)):
        means.append(rows[: t + 1].mean(axis=0) if t < memory else means[-1] + (rows[t] - means[-1]) / memory)
    return np.array(means)


def live_mask(x, learned, spliced, contexts, gain=4.0, rooms=False, stride=1, pauses=False):
    """On a whole matrix. The caller says which frames the first layer sees, and which steps each later one."""
    means, smooth, low, high = [x[0]], [x[0]], [x[0]], [x[0]]
    last_speech = 0
    for t in range(1, len(x)):
        rise = np.mean(smooth[-1] - low[-1])
        if rise >= 3 or rise >= 0.6 * np.mean(high[-1] - low[-1]):
            last_speech = t
        moves = not (pauses and t - last_speech >= 50)
        means.append(means[-1] + moves * (x[t] - means[-1]) / min(t + 1, 300))
        smooth.append(smooth[-1] + max(1 / (t + 1), 0.3) * (x[t] - smooth[-1]))
        low.append(np.minimum(smooth[t], low[-1] + (smooth[t] - low[-1]) / 300))
        high.append(np.maximum(smooth[t], high[-1] + moves * (smooth[t] - high[-1]) / 300))
    means = np.array(means)
    levels = [low - means, smooth - means, high - means]
    if rooms:
        changes = slope_changes(x)
        sides = np.minimum(changes, 0), np.maximum(changes, 0)
        levels += [2 * np.sqrt(running_mean(side**2, 1000)) for side in sides]
    return mask_network(x, learned, gain, x - means, np.hstack(levels), spliced, contexts, stride)
