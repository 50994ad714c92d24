"""A Hodgkin-Huxley patch against NEURON and Numba, and against its Markov chain."""

import math
import os
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

import wfcore as wf
from bench.timing import race, table

AREA, STEP = 10, 0.01  # µm² and ms
Runner = Callable[[], float]  # gives the firing rate, in Hz

# By Gillespie's algorithm: (current, area, ms kept), then the rate, mean interval and its CV.
CHAIN = {
    (0, 1 / 3, 10_000): (44.76, 22.333, 0.5823),
    (0, 1, 10_000): (50.753, 19.692, 0.4506),
    (0, 10, 7_500): (39.37, 25.385, 0.4294),
    (0, 100, 5_000): (9.871, 99.72, 0.8525),
    (10, 10, 5_000): (69.77, 14.331, 0.2676),
}
PERIOD = 14.63832  # ms, of the equations without noise at 10 µA/cm², by SciPy's LSODA


def ours(cells: int, t_end: float) -> Runner:
    cell = wf.presets.hh_membrane(AREA)

    def run() -> float:
        spikes = wf.simulate(cell, t_end=t_end, dt=STEP, paths=cells, threads=1, rng=0).spikes
        return 1000 * sum(map(len, spikes)) / cells / t_end

    return run


def numba_euler(cells: int, t_end: float) -> Runner:
    """The Langevin equation with a noise on each edge and abs() under the root, as is usual."""
    import numba

    sodium, potassium = wf.presets.hh_sodium(60 * AREA), wf.presets.hh_potassium(18 * AREA)
    rest = sodium.steady_state(-65), potassium.steady_state(-65)
    noise_na, noise_k = (math.sqrt(STEP / channel.count) for channel in (sodium, potassium))

    @numba.njit(fastmath=True, inline="always")
    def move(x, change, i, j, forward, backward, noise):  # noqa: ANN001, ANN202
        out, back = forward * x[i], backward * x[j]
        flow = (out - back) * STEP + noise * math.sqrt(abs(out + back))
        change[i] -= flow
        change[j] += flow

    @numba.njit(fastmath=True, error_model="numpy")
    def loop(rng: np.random.Generator, start: np.ndarray) -> int:
        spikes, change = 0, np.zeros(13)
        for _ in range(cells):
            v, armed, x = -65.0, True, start.copy()  # m0h0 … m3h0, m0h1 … m3h1, n0 … n4
            for _ in range(round(t_end / STEP)):
                am, bm = (
                    0.1 * (v + 40) / (1 - math.exp(-(v + 40) / 10)),
                    4 * math.exp(-(v + 65) / 18),
                )
                ah, bh = 0.07 * math.exp(-(v + 65) / 20), 1 / (1 + math.exp(-(v + 35) / 10))
                an = 0.01 * (v + 55) / (1 - math.exp(-(v + 55) / 10))
                bn = 0.125 * math.exp(-(v + 65) / 80)
                for i in range(3):
                    for j in (i, i + 4):
                        z = rng.standard_normal()
                        move(x, change, j, j + 1, (3 - i) * am, (i + 1) * bm, noise_na * z)
                for i in range(4):
                    move(x, change, i, i + 4, ah, bh, noise_na * rng.standard_normal())
                    z = rng.standard_normal()
                    move(x, change, 8 + i, 9 + i, (4 - i) * an, (i + 1) * bn, noise_k * z)
                v -= STEP * (120 * x[7] * (v - 50) + 36 * x[12] * (v + 77) + 0.3 * (v + 54.4))
                for i in range(13):
                    x[i] += change[i]
                    change[i] = 0
                spikes += armed and v >= -10
                armed = v < -50 or (armed and v < -10)
        return spikes

    rng = np.random.Generator(np.random.SFC64(0))  # the fastest that Numba supports
    return lambda: 1000 * loop(rng, np.concatenate(rest)) / cells / t_end


@cache
def neuron_channels() -> Any:
    """NEURON's interpreter, once it knows both channels as `KSChan` point processes."""
    os.environ.setdefault("NEURON_MODULE_OPTIONS", "-nogui")
    from neuron import h

    shapes = {"exp": 2, "linear": 3, "logistic": 4}
    for name, (channel, conductance, reversal) in wf.presets.hh_membrane(AREA).currents.items():
        kind = h.KSChan(1)
        kind.name(f"noisy_{name}")
        kind.ion("NonSpecific")
        kind.iv_type(0)
        kind.gmax(conductance * AREA * 1e-5 / channel.count)  # µS, of one channel
        kind.erev(reversal)
        states, gate = {}, None
        for state in channel.states:
            states[state] = kind.add_ksstate(gate, state)
            states[state].frac(state in channel.conducting)
            gate = states[state].gate()
        for source, target, *rates in channel.transitions:
            edge = kind.add_transition(states[source], states[target])
            edge.type(0)
            for direction, rate in enumerate(rates):
                slope = -rate.slope if rate.shape == "logistic" else rate.slope
                edge.set_f(
                    direction, shapes[rate.shape], h.Vector([rate.size, slope, rate.midpoint])
                )
        kind.single(1)
        kind.usetable(1, 801, -100, 100)  # its quickest setting
    return h


def neuron(cells: int, t_end: float) -> Runner:
    h = neuron_channels()

    def run() -> float:
        parts, spikes = [], h.Vector()
        for _ in range(cells):
            soma = h.Section()
            soma.L = soma.diam = math.sqrt(AREA / math.pi)
            soma.insert("pas")
            soma.g_pas, soma.e_pas = 3e-4, -54.4
            sodium, potassium = h.noisy_na(soma(0.5)), h.noisy_k(soma(0.5))
            sodium.Nsingle, potassium.Nsingle = 60 * AREA, 18 * AREA
            detector = h.NetCon(soma(0.5)._ref_v, None, -10, 0, 0, sec=soma)
            detector.record(spikes, h.Vector(), 0)
            parts.append((soma, sodium, potassium, detector))
        context, h.dt = h.ParallelContext(), STEP
        context.set_maxstep(10)
        h.finitialize(-65)
        context.psolve(t_end)  # the whole loop in C
        return 1000 * len(spikes) / cells / t_end

    return run


def membrane() -> None:
    """Each simulator gets a run long enough that setting it up does not count."""
    runs = {
        ("wfcore", "batch"): (ours, 128, 1000),
        ("wfcore", "lone"): (ours, 1, 10_000),
        ("NEURON KSChan", "batch"): (neuron, 16, 250),
        ("NEURON KSChan", "lone"): (neuron, 1, 4000),
        ("Numba Euler", "batch"): (numba_euler, 32, 1000),
    }
    runners, rates = {}, {}
    for key, (make, cells, t_end) in runs.items():
        try:
            runners[key] = make(cells, t_end)
        except ModuleNotFoundError as error:
            print(f"\nLeft out, as {error.name} is not installed: {key[0]}")
            continue
        rates[key] = runners[key]()  # compiles, too
        assert abs(rates[key] / CHAIN[0, AREA, 7_500][0] - 1) < 0.15, key
    ns = {k: t * 1e9 * STEP / runs[k][1] / runs[k][2] for k, t in race(runners).items()}
    table(
        f"A patch of {AREA} µm² at {STEP} ms, on one thread",
        ["Simulator", "Cells", "Hz", "ns per cell and step", "Times wfcore's"],
        [[k[0], runs[k][1], rates[k], ns[k], ns[k] / ns["wfcore", k[1]]] for k in ns],
    )


def firing() -> None:
    rows = []
    for (current, area, kept), expected in CHAIN.items():
        cell = wf.presets.hh_membrane(area).inject(current)
        row = [current, float(area), expected[0]]
        for dt in (None, 0.05, 0.1):
            run = wf.simulate(cell, t_end=100 + kept, dt=dt, paths=256, rng=0)
            spikes = [times[times > 100] for times in run.spikes]
            intervals = np.concatenate([np.diff(times) for times in spikes])
            rate = 1000 * np.mean([len(times) for times in spikes]) / kept
            found = np.array([rate, intervals.mean(), intervals.std() / intervals.mean()])
            row.append(" / ".join(f"{error:+.1f}" for error in 100 * (found / expected - 1)))
        rows.append(row)
    table(
        "Errors against the Markov chain, in %: rate / mean interval / CV",
        ["µA/cm²", "µm²", "Chain, Hz", "0.01 ms (default)", "0.05 ms", "0.1 ms"],
        rows,
    )

    channels = wf.presets.hh_sodium(10**9), wf.presets.hh_potassium(10**9)
    currents = {"na": (channels[0], 120, 50), "k": (channels[1], 36, -77)}
    cell, periods = wf.Membrane(currents, leak=(0.3, -54.4)).inject(10), []
    for dt in (0.08, 0.04, 0.02, 0.01, 0.005):
        spikes = wf.simulate(cell, t_end=1000, dt=dt, paths=32, rng=0).spikes
        period = np.mean([np.diff(times)[4:].mean() for times in spikes])
        periods.append([dt, f"{period:.4f}", f"{100 * (period / PERIOD - 1):+.4f}"])
    table("10⁹ channels of each kind at 10 µA/cm²", ["Step, ms", "Period, ms", "Error, %"], periods)
