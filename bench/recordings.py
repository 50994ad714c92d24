"""Recorded currents: the cost of the mean and the likelihood, and the coverage of intervals."""

import time
import tracemalloc
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

import wfcore as wf
from bench.timing import table

# The hERG model of Beattie and others (2018), as Clerx and others (2019) fitted it to their cell 5.
HERG = (
    *(2.26024e-4, 6.99263e-2, 3.44899e-5, 5.46136e-2),
    *(8.73321e-2, 8.93334e-3, 5.14965e-3, 3.15603e-2),
)
CONDUCTANCE, REVERSAL, SAMPLES, DURATION = 0.152425, -88.357, 80_000, 8000
STARTS = np.array([0, 250.1, 300.1, 500.1, 1500.1, 2000.1, 3000.1, 6500.1, 7000.1])
LEVELS = np.array([-80, -120, -80, 40, -120, -80, 0, -120, -80.0])  # 0 stands for the sine waves
MYOKIT = """[[model]]
ikr.O = 0
ikr.I = 0
ikr.IC = 0
[engine]
time = 0 bind time
pace = 0 bind pace
[ikr]
s = engine.time - 2500.1
sines = -30 + 54 * sin(0.007 * s) + 26 * sin(0.037 * s) + 10 * sin(0.19 * s)
V = if(engine.pace == 0, sines, engine.pace)
a = p0 * exp(p1 * V)
b = p2 * exp(-p3 * V)
c = p4 * exp(p5 * V)
d = p6 * exp(-p7 * V)
C = 1 - O - I - IC
dot(O) = a * C + d * I - (b + c) * O
dot(I) = a * IC + c * O - (b + d) * I
dot(IC) = b * I + c * C - (a + d) * IC
"""

TRUTH = {"k1": 2, "k2": 0.5, "k3": 0.6, "k4": 0.2, "count": 500, "unitary": 0.02, "noise": 2}
STEP = wf.Protocol([0], [50])


def sine_waves(t: np.ndarray) -> np.ndarray:
    s = t - 2500.1
    return -30 + 54 * np.sin(0.007 * s) + 26 * np.sin(0.037 * s) + 10 * np.sin(0.19 * s)


def sine_protocol(samples: int = SAMPLES) -> wf.Protocol:
    """The steps, and the sine waves as a ramp from each sample to the next."""
    t = np.linspace(STARTS[6], STARTS[7], samples * 3500 // DURATION + 1)
    times = [np.repeat(STARTS[:7], 2)[1:-1], t, np.repeat(STARTS[7:], 2)[1:]]
    voltages = [np.repeat(LEVELS[:6], 2), sine_waves(t), np.repeat(LEVELS[7:], 2)[:-1]]
    return wf.Protocol(np.concatenate(times), np.concatenate(voltages), ramps=True)


def herg(protocol: wf.Protocol, p: Sequence[float] = HERG) -> wf.Patch:
    a, b = lambda v: p[0] * np.exp(p[1] * v), lambda v: p[2] * np.exp(-p[3] * v)
    c, d = lambda v: p[4] * np.exp(p[5] * v), lambda v: p[6] * np.exp(-p[7] * v)
    edges = [("C", "O", a, b), ("IC", "I", a, b), ("O", "I", c, d), ("C", "IC", c, d)]
    channel = wf.Channel(edges, count=10_000, conducting="O")
    return wf.Patch(channel.clamp(protocol), CONDUCTANCE / channel.count, REVERSAL, noise=0.03)


def cvodes(times: np.ndarray) -> Callable[[float], np.ndarray]:
    """The same current from a compiled Myokit simulation, as a function of its tolerance."""
    import myokit

    constants = "".join(f"p{k} = {value}\n" for k, value in enumerate(HERG))
    current = f"current = {CONDUCTANCE} * O * (V + {-REVERSAL})\n"
    steps = myokit.Protocol()
    for start, length, level in zip(STARTS, np.diff(STARTS, append=9000), LEVELS, strict=True):
        steps.schedule(level, start, length - 1e-10)
    simulation = myokit.Simulation(myokit.parse_model(MYOKIT + constants + current), steps)
    model = herg(wf.Protocol([0], [-80])).model
    rest = dict(zip(model.states, model.steady_state(), strict=True))
    simulation.set_default_state([rest["O"], rest["I"], rest["IC"]])

    def run(tolerance: float) -> np.ndarray:
        simulation.reset()
        simulation.set_tolerance(tolerance, tolerance)
        return np.asarray(simulation.run(DURATION, ["ikr.current"], log_times=times)["ikr.current"])

    return run


def processor_times(runners: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """The median milliseconds of processor time of each, taken in turns."""
    seconds = np.empty((rounds, len(runners)))
    for row in seconds:
        for k, run in enumerate(runners.values()):
            began = time.process_time()
            run()
            row[k] = time.process_time() - began
    return dict(zip(runners, 1e3 * np.median(seconds, axis=0), strict=True))


def peak_megabytes(run: Callable[[], object]) -> float:
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def calls(samples: int) -> dict[str, Callable[[], object]]:
    """Each call makes a new model, as in a fit, under a protocol that is made once."""
    protocol, times = sine_protocol(samples), np.arange(samples) / (samples // DURATION)
    noise = np.random.default_rng(1).normal(0, 0.03, samples)
    data = wf.Recording(times, herg(protocol).mean(times) + noise)
    return {
        "mean": lambda: herg(protocol).mean(times),
        "likelihood": lambda: wf.loglikelihood(herg(protocol), data),
    }


def currents() -> None:
    runners, solver = calls(SAMPLES), cvodes(np.arange(SAMPLES) / 10)
    exact = solver(1e-12)
    error = np.abs(runners["mean"]() - exact).max()
    for tolerance in 10 ** -np.arange(5, 12, 0.5):  # the loosest that is as accurate
        if (theirs := np.abs(solver(tolerance) - exact).max()) <= error:
            break
    ms = processor_times(runners | {"cvodes": partial(solver, tolerance)}, 31)
    labels = {
        "mean": ("Patch.mean", error),
        "likelihood": ("loglikelihood", ""),
        "cvodes": (f"Myokit's CVODES, at tolerance {tolerance:.0e}", theirs),
    }
    table(
        f"hERG under sine waves, {SAMPLES:,} samples, with a new model each call, on one thread",
        ["Call", "Largest error (nA)", "ms", "Means"],
        [[*labels[name], ms[name], ms[name] / ms["mean"]] for name in labels],
    )

    rows, longer = [], calls(10 * SAMPLES)
    for name in runners:
        pair = {"short": runners[name], "long": longer[name]}
        ms = processor_times(pair, 9)
        short, long = map(peak_megabytes, pair.values())
        rows.append([name, ms["long"], ms["long"] / ms["short"], long, long / short])
    table("Ten times the samples and the ramps", ["Call", "ms", "Ratio", "MB", "Ratio"], rows)


def inactivating(
    k1: float, k2: float, k3: float, k4: float, count: float, unitary: float, noise: float
) -> wf.Patch:
    """Channels that start closed, open, and inactivate."""
    channel = wf.Channel([("C", "O", k1, k2), ("O", "I", k3, k4)], count=1, conducting="O")
    return wf.Patch(channel.clamp(STEP, start=[1, 0, 0]), unitary, noise=noise, count=count)


def fit_of_the_chain(seed: int) -> wf.Fit:
    """Fit all seven parameters to 20 sweeps of the exact chain, from a start up to 2 times off."""
    rng = np.random.default_rng(seed)
    data = inactivating(**TRUTH).record(np.arange(1, 101) * 0.1, 20, rng)
    bounds = {name: (value / 10, value * 10) for name, value in TRUTH.items()}
    guess = {name: value * 2 ** rng.uniform(-1, 1) for name, value in TRUTH.items()}
    return wf.fit(inactivating, data, bounds, guess=guess, progress=False)


def covers(found: wf.Fit) -> list[bool]:
    return [low <= TRUTH[name] <= high for name, (low, high) in found.interval.items()]


def current_coverage(sets: int = 200) -> None:
    began = time.process_time()
    with warnings.catch_warnings(record=True, action="always") as caught:
        covered = np.array([covers(fit_of_the_chain(seed)) for seed in range(sets)])
    seconds = (time.process_time() - began) / sets
    table(
        f"Coverage of 95% intervals in {sets} data sets, at {seconds:.2g} s a fit, "
        f"with {len(caught)} warnings",
        [*TRUTH, "All"],
        [[f"{value:.1%}" for value in (*covered.mean(axis=0), covered.mean())]],
    )
