"""How often p-values fall below their level, on whole copies that are simulated in NumPy."""

import warnings
from functools import partial

import numpy as np
from scipy import special

import wfcore as wf
from bench.timing import table
from wfcore.engine.parallel import Workers
from wfcore.inference.calibration.chi_squared import ChiSquared
from wfcore.inference.fitted import covariates_of, simulated_null_of

TIMES, SAMPLE = 25 * np.arange(9), 40
BOUNDS = {"selection": (-0.2, 0.2)}
SIZES = (50, 200, 1000, 10_000)


def chain(
    size: int,
    x0: np.ndarray,
    rng: np.random.Generator,
    selection: float = 0,
    migrants: np.ndarray | None = None,
) -> wf.Samples:
    """Samples of the Wright-Fisher chain. Halfway, `migrants` replace half of the population."""
    x, counts = rng.binomial(2 * size, x0) / (2 * size), []
    for generation in range(TIMES[-1] + 1):
        if generation in TIMES:
            counts.append(rng.binomial(SAMPLE, x))
        if migrants is not None and generation == TIMES[-1] // 2:
            x = (x + migrants) / 2
        x = x + selection / 2 * x * (1 - x) / (1 + selection * x)
        x = rng.binomial(2 * size, x.clip(0, 1)) / (2 * size)
    return wf.Samples(TIMES, np.transpose(counts), SAMPLE)


def fitted(size: int, data: wf.Samples) -> wf.Fit:
    model = partial(wf.WrightFisher.from_population, size)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the inflation is")
        return wf.fit(model, data, BOUNDS, null={"selection": 0}, progress=False)


def below(found: wf.Fit, *levels: float) -> list[str]:
    p = found.p_value[~np.isnan(found.p_value)]
    return [f"{np.mean(p < level):.{1 if level >= 0.01 else 3}%}" for level in levels]


def coverage() -> None:
    loci, rows = 10_000, []
    for size, selection in ((10_000, 0), (10_000, 0.01), (10_000, 0.05), (1000, 0), (200, 0)):
        rng = np.random.default_rng(1)
        found = fitted(size, chain(size, rng.random(loci), rng, selection))
        found = found[~np.isnan(found.p_value)]
        low, high = found.interval["selection"].T
        covered = f"{np.mean((low <= selection) & (selection <= high)):.1%}"
        median = f"{np.nanmedian(found.estimate['selection']):.4f}"
        rows.append([f"{size:,}", selection, median, covered, *below(found, 0.05)])
    header = ["Size", "s", "Median estimate", "95% intervals cover", "p < 0.05"]
    table(f"{loci:,} loci from uniform frequencies, less those that show one allele", header, rows)


def calibration() -> None:
    loci, rows = 100_000, []
    for size, start in [(size, "uniform") for size in SIZES] + [(200, "rare"), (10_000, "rare")]:
        rng = np.random.default_rng(1)
        x0 = rng.random(loci) if start == "uniform" else rng.beta(0.2, 1, loci)
        found = fitted(size, chain(size, x0, rng))
        calibrated = found.calibrated("simulation", rng=2, progress=False)
        cells = [f"{found.inflation:.2f}", *below(found, 0.05, 0.001)]
        rows.append([f"{size:,}", start, *cells, *below(calibrated, 0.05, 0.001)])
    header = ["Size", "Start", "Inflation", "χ²: p < 0.05", "p < 0.001"]
    table(f"{loci:,} neutral loci", [*header, "Simulation: p < 0.05", "p < 0.001"], rows)


def admixture() -> None:
    loci, size, rows = 20_000, 10_000, []
    for distance in (0.05, 0.1, 0.2):  # F_ST, in the model of Balding and Nichols
        rng = np.random.default_rng(1)
        ancestral, weight = rng.uniform(0.05, 0.95, loci), (1 - distance) / distance
        x0, migrants = rng.beta(weight * ancestral, weight * (1 - ancestral), (2, loci))
        found = fitted(size, chain(size, x0, rng, migrants=migrants))
        controlled = below(found.calibrated("genomic"), 0.05, 0.001)
        rows.append([distance, f"{found.inflation:.2f}", *below(found, 0.05), *controlled])
    header = ["F_ST", "Inflation", "χ²: p < 0.05", "Genomic control: p < 0.05", "p < 0.001"]
    table(f"{loci:,} neutral loci at size {size:,}, after a pulse of 50% admixture", header, rows)


def calibration_tail() -> None:
    """The true level of small p-values under the neutral diffusion, by importance sampling.

    Loci are drawn under a mixture of values of selection, and weighted by their likelihood under
    the null over that under the mixture. The draws that calibrate them copy other, neutral loci.
    """
    each, levels, rows = 2000, (1e-3, 1e-4, 1e-6, 1e-8), []
    for size in SIZES:
        rng, model = np.random.default_rng(1), partial(wf.WrightFisher.from_population, size)
        values = np.linspace(-1, 1, 21) ** 3 * (0.2 + 20 / size)
        counts = [
            wf.simulate(model(selection=s), x0=rng.random(each), save_at=TIMES, rng=rng).sample(
                SAMPLE, rng
            )
            for s in values
        ]
        data = wf.Samples(TIMES, np.concatenate(counts), SAMPLE)
        logs = np.array([wf.loglikelihood(model(selection=s), data) for s in values])
        weights = np.exp(logs[len(values) // 2] - special.logsumexp(logs, axis=0))
        weights *= ~data.monomorphic
        neutral = fitted(size, chain(size, rng.random(20_000), rng))
        null, found = simulated_null_of(neutral, 200_000, (2,), Workers()), fitted(size, data)
        p = null.p_values(found.statistic, covariates_of(found), ChiSquared())
        cells = []
        for level in levels:
            terms = weights * (p < level) / weights.sum() / level
            cells.append(f"{terms.sum():.2f} ± {np.sqrt((terms**2).sum()):.2f}")
        chi_squared = weights @ (found.p_value < levels[-1]) / weights.sum() / levels[-1]
        rows.append([f"{size:,}", *cells, f"{chi_squared:.2f}"])
    header = ["Size", *(f"{level:.0e}" for level in levels), f"χ² at {levels[-1]:.0e}"]
    table("The probability of a calibrated p-value below a level, over that level", header, rows)
