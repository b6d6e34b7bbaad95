"""Generated shapes and structureless clouds, with their true groups."""

import numpy as np
from sklearn.datasets import make_circles, make_moons


def _curves(rng, curves, n, spread):
    """Scatter rows about curves, each a function of a number from 0 to 1."""
    y = rng.integers(len(curves), size=n)
    X = np.array([curves[group](t) for group, t in zip(y, rng.random(n), strict=True)])
    return X + rng.normal(0, spread, X.shape), y


def _ring(radius):
    return lambda t: radius * np.array([np.cos(2 * np.pi * t), np.sin(2 * np.pi * t)])


def _spiral(arm, arms, turns):
    def point(t):
        radius = (0.03 + 0.97 * t) ** 0.5  # about even along the arm
        return _ring(radius)(turns * radius + arm / arms)

    return point


def _link(number):
    def point(t):
        x, y = _ring(1)(t)
        return [x + 1.3 * number, y * (number % 2), y * (1 - number % 2)]

    return point


def _gaussians(rng, centers, sizes, spreads=1.0):
    y = np.repeat(np.arange(len(centers)), sizes)
    spreads = np.broadcast_to(spreads, len(centers))[y, None]
    return np.array(centers, float)[y] + spreads * rng.normal(size=(len(y), len(centers[0]))), y


def _ball_in_shell(rng):
    X, y = rng.normal(size=(3000, 3)), np.arange(3000) % 2
    X[y == 1] *= (6 + 0.3 * rng.normal(size=(1500, 1))) / np.linalg.norm(X[y == 1], axis=1)[:, None]
    return X, y


def _spread_out(rng, count, apart):
    centers = []
    while len(centers) < count:
        new = rng.uniform(0, 1.35 * apart * count**0.5, 2)
        centers += [new] * all(np.linalg.norm(new - old) > apart for old in centers)
    return centers


def clean_shapes(seed):
    rng = np.random.default_rng(seed)
    yield "two rings", *make_circles(2000, noise=0.05, factor=0.5, random_state=seed)
    yield "three rings", *_curves(rng, [_ring(r) for r in (1, 2, 3)], 4000, 0.1)
    yield "moons", *make_moons(2000, noise=0.07, random_state=seed)
    yield "two spirals", *_curves(rng, [_spiral(a, 2, 2) for a in range(2)], 3000, 0.02)
    yield "three spirals", *_curves(rng, [_spiral(a, 3, 1) for a in range(3)], 1200, 0.02)
    yield "two links", *_curves(rng, [_link(i) for i in range(2)], 2000, 0.06)
    yield "five links", *_curves(rng, [_link(i) for i in range(5)], 4000, 0.05)
    yield "ball in a shell", *_ball_in_shell(rng)
    yield "31 Gaussians", *_gaussians(rng, _spread_out(rng, 31, 5.5), 100)
    yield "sizes 100 to 1", *_gaussians(rng, [[0, 0], [9, 0], [0, 9]], [5000, 500, 50])
    yield "touching", *_gaussians(rng, [[0, 0], [4.5, 0], [2.25, 3.9]], 800)
    yield "unequal spreads", *_gaussians(rng, [[0, 0], [9, 0], [4, 9]], 700, [0.4, 1, 2])


def shapes(seed=0):
    """Yield each shape, then again with 5% more rows scattered over its box, labelled -1."""
    rng = np.random.default_rng(seed)
    for name, X, y in clean_shapes(seed):
        yield name, X, y
        noise = rng.uniform(X.min(axis=0), X.max(axis=0), (len(X) // 20, X.shape[1]))
        yield f"{name}, noisy", np.vstack([X, noise]), np.append(y, np.full(len(noise), -1))


CLOUDS = {
    "Gaussian": lambda rng, shape: rng.standard_normal(shape, np.float32),
    "cube": lambda rng, shape: rng.random(shape, np.float32),
    "lognormal": lambda rng, shape: np.exp(rng.standard_normal(shape, np.float32)),
    "Student t": lambda rng, shape: rng.standard_t(3, shape).astype(np.float32),
    "correlated Gaussian": lambda rng, shape: (
        rng.standard_normal(shape) @ rng.standard_normal((shape[1], shape[1])) / shape[1] ** 0.5
    ),
    "exponential": lambda rng, shape: rng.standard_exponential(shape, np.float32),
}
