"""The schemes as a good NumPy user writes them: a loop over steps, vectorised over paths.

Constants are folded outside the loop, and the paper's cheapest form of each step is used.
tests/test_bench.py checks that each simulates what it should.
"""

import numpy as np
from scipy.special import ndtr

import wfcore as wf
from wfcore._checks import Floats
from wfcore.theory.diffusion.moments import step_moments

EPSILON = 1e-8


def em(model: wf.WrightFisher, x0: float, paths: int, steps: int) -> Floats:
    rng, h, y = np.random.default_rng(0), 1 / steps, np.full(paths, x0)
    slope, offset, scale = 1 - model.k2 * h, model.k1 * h, model.k3 * h**0.5
    for _ in range(steps):
        y = y * slope + offset + scale * np.sqrt(y * (1 - y)) * rng.standard_normal(paths)
        np.clip(y, 0, 1, out=y)
    return y


def sd(
    model: wf.WrightFisher, x0: float, paths: int, steps: int, normals: type = np.float64
) -> Floats:
    rng, h, y = np.random.default_rng(0), 1 / steps, np.full(paths, x0)
    slope, offset = 1 + (model.k3**2 / 2 - model.k2) * h, (model.k1 - model.k3**2 / 4) * h
    scale, clamps = model.k3 * h**0.5 / 2, offset < 0 or slope + offset > 1
    for _ in range(steps):
        inner = y * slope + offset
        if clamps:
            np.clip(inner, 0, 1, out=inner)
        y = np.sin(scale * rng.standard_normal(paths, normals) + np.arcsin(np.sqrt(inner))) ** 2
    return y


def hyb(model: wf.WrightFisher, x0: float, paths: int, steps: int) -> Floats:
    rng, h, y = np.random.default_rng(0), 1 / steps, np.full(paths, x0)
    alpha, beta = model.k1 - model.k3**2 / 4, model.k3**2 / 2 - model.k2
    slope, offset, scale = (
        np.exp(beta * h),
        alpha * np.expm1(beta * h) / beta,
        model.k3 * h**0.5 / 2,
    )
    for _ in range(steps):
        y = offset + slope * np.sin(scale * rng.standard_normal(paths) + np.arcsin(np.sqrt(y))) ** 2
    return y


def biss(model: wf.WrightFisher, x0: float, paths: int, steps: int) -> Floats:
    rng, h, y = np.random.default_rng(0), 1 / steps, np.full(paths, x0)
    slope, offset, scale = 1 - model.k2 * h, model.k1 * h, model.k3 * h**0.5
    margin = min(model.k1, model.k2 - model.k1) * h
    for _ in range(steps):
        kick, rest = scale * rng.standard_normal(paths), 1 - y
        z = np.maximum(np.minimum(y, rest), margin)
        damping = 1 + np.sqrt((1 - z) / z) * np.abs(kick)
        y = (y + np.sqrt(y * rest) * kick / damping) * slope + offset
    return y


def matched(model: wf.WrightFisher, x0: float, paths: int, steps: int) -> Floats:
    rng, y = np.random.default_rng(0), np.full(paths, x0)
    law = step_moments(model.k1, model.k2, model.k3, 1 / steps)
    for _ in range(steps):
        y = _matched_step(law.mean(y), law.variance(y), rng.standard_normal(paths))
    return y


def _matched_step(m: Floats, v: Floats, z: Floats) -> Floats:
    g = m * (1 - m)
    wide = np.flatnonzero(v > 1.5 * g * g)
    with np.errstate(invalid="ignore", divide="ignore"):
        q = 1 - 2 * v / (g + np.sqrt(g * g - v / 2))
        y = 0.5 - 0.5 * np.cos(np.arccos((1 - 2 * m) / np.sqrt(q)) + np.sqrt(-np.log(q)) * z)
        if wide.size:
            up = m[wide] > 0.5
            m, z = np.where(up, 1 - m[wide], m[wide]), np.where(up, z[wide], -z[wide])
            n = 2 * m / (v[wide] + m * m) - 2
            tail = 1 - np.minimum(ndtr(z) / (m * (1 + n)), 1) ** (1 / n)
            y[wide] = np.where(up, 1 - tail, tail)
    return y


def _three_states(paths: int, steps: int) -> tuple[Floats, ...]:
    """SET III: the start, then each edge's two rates times h and its noise times √h."""
    model, h = wf.presets.SET_III, 1 / steps
    edges = np.array([(e.forward * h, e.backward * h, e.noise * h**0.5) for e in model.edges])
    return *(np.full(paths, fraction) for fraction in model.steady_state()), *edges.ravel()


def em3(paths: int, steps: int) -> Floats:
    rng = np.random.default_rng(0)
    x, y, z, B1, A2, C1, A3, B3, C2, B2, A1, C3 = _three_states(paths, steps)
    for _ in range(steps):
        w = rng.standard_normal((3, paths))
        flow = B1 * x - A2 * y + C1 * np.sqrt(x * y) * w[0]
        x, y = (
            x - flow + A3 * z - B3 * x + C2 * np.sqrt(x * z) * w[1],
            y + flow - B2 * y + A1 * z - C3 * np.sqrt(y * z) * w[2],
        )
        x, y = np.maximum(x, 0), np.maximum(y, 0)
        z = np.maximum(1 - x - y, 0)
    return np.stack([x, y, z], axis=1)


def sd3(paths: int, steps: int) -> Floats:
    rng = np.random.default_rng(0)
    x, y, z, B1, A2, C1, A3, B3, C2, B2, A1, C3 = _three_states(paths, steps)
    for _ in range(steps):
        w = rng.standard_normal((3, paths))
        flow, p, q = B1 * x - A2 * y, y / (1 - x), x / (1 - y)
        inner_x = x - flow + A3 * z - B3 * x - (C2**2 + (C1**2 - C2**2) * p) * (0.25 - 0.5 * x)
        inner_y = y + flow - B2 * y + A1 * z - (C3**2 + (C1**2 - C3**2) * q) * (0.25 - 0.5 * y)
        turn_x = C2 / 2 * np.sqrt(1 - p) * w[1] - C1 / 2 * np.sqrt(p) * w[0]
        turn_y = C1 / 2 * np.sqrt(q) * w[0] - C3 / 2 * np.sqrt(1 - q) * w[2]
        x = np.minimum(np.sin(turn_x + np.arcsin(np.sqrt(inner_x))) ** 2, 1 - EPSILON)
        y = np.minimum(np.sin(turn_y + np.arcsin(np.sqrt(inner_y))) ** 2, 1 - EPSILON)
        z = 1 - x - y
    return np.stack([x, y, z], axis=1)


def biss3(paths: int, steps: int) -> Floats:
    rng = np.random.default_rng(0)
    x, y, z, B1, A2, C1, A3, B3, C2, B2, A1, C3 = _three_states(paths, steps)
    for _ in range(steps):
        damping, noise = 1.0, []
        for a, b, c in ((x, y, C1), (x, z, C2), (y, z, C3)):
            root, kick = np.sqrt(a * b), c * rng.standard_normal(paths)
            damping = damping + (np.maximum(a, b) + EPSILON**0.5) / root * np.abs(kick)
            noise.append(root * kick)
        x, y = x + (noise[1] - noise[0]) / damping, y + (noise[0] - noise[2]) / damping
        z, flow = 1 - x - y, B1 * x - A2 * y
        x = np.maximum(x - flow + A3 * z - B3 * x, EPSILON)
        y = np.maximum(y + flow - B2 * y + A1 * z, EPSILON)
        z = np.maximum(1 - x - y, EPSILON)
    return np.stack([x, y, z], axis=1)


def matched3(paths: int, steps: int) -> Floats:
    rng, model = np.random.default_rng(0), wf.presets.SET_III
    x = {name: np.full(paths, fraction) for name, fraction in enumerate(model.steady_state(), 1)}
    there = [(edge, 1 if edge is model.edges[-1] else 0.5) for edge in model.edges]
    sweep = [
        (e.source, e.target, step_moments(e.forward, e.forward + e.backward, e.noise, part / steps))
        for e, part in there + there[-2::-1]
    ]
    for _ in range(steps):
        for i, j, law in sweep:
            total = x[i] + x[j]
            u = x[j] / total
            x[j] = total * _matched_step(law.mean(u), law.variance(u), rng.standard_normal(paths))
            x[i] = total - x[j]
    return np.stack(list(x.values()), axis=1)


def binomial(size: int, selection: float, x0: float, paths: int, generations: int) -> Floats:
    """The discrete diploid population itself, without dominance."""
    rng, x, s = np.random.default_rng(0), np.full(paths, x0), selection / 2
    for _ in range(generations):
        x = rng.binomial(2 * size, x * (1 + s + s * x) / (1 + 2 * s * x)) / (2 * size)
    return x
