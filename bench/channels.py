"""Clamped channels: against Myokit, at any stiffness, and the diffusion against the chain."""

from copy import copy
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

import wfcore as wf
from bench.timing import race, table

HERG = Path(__file__).parents[1] / "tests" / "data" / "herg.mmt"
COUNT, SWEEPS = 10_000, 1024
STEPS = wf.Protocol([0, 100, 600], [-80, 40, -50], duration=1000)

# Each rate's enthalpy in J/mol, entropy in J/mol/K and valence.
IYER = {
    "alpha": (114007.462700232, 224.114, 0.286374268596235),
    "beta": (272470.273489681, 708.146, -2.28528417586424),
    "gamma": (196336.575735923, 529.952, 2.78084918596045),
    "delta": (133689.9304091, 229.205, -1.55804214553883),
    "On": (62123.0784380481, 39.295, 0.288816042743232),
    "Of": (97657.8497137015, 1.51, 0.0684861993100685),
    "gamma2": (-116431.142142348, -578.317, 0.764126011745707),
    "delta2": (55700.6624658307, -130.639, -3.64981672927078),
    "epsilon": (85800.3675578326, 70.078, 0),
    "omega": (121955.166154864, 225.175, 0),
    "rho": (147813.990005035, 338.915, 2.1360043702126),
    "mu": (121322.143275242, 193.265, -1.74290267020903),
    "Cn": (287913.446530953, 786.217, 0),
    "Cf": (59565.2236284584, 0.00711, 0),
}


def iyer_sodium(count: int) -> wf.Channel:
    """The Na channel of Iyer, Mazhari and Winslow (2004), Biophysical Journal 87, 1507."""
    gas, kelvin, faraday, a = 8.315, 294.16, 96.5, 1.40042625477401
    frequency = 1.38862291252871 * 1.381e-23 * kelvin / 6.626e-31

    def rate(name: str, factor: float = 1) -> object:
        enthalpy, entropy, valence = IYER[name]
        energy = enthalpy - kelvin * entropy
        return lambda v: (
            factor * frequency * np.exp((valence * faraday * v - energy) / gas / kelvin)
        )

    transitions = [
        (f"{row}{k}", f"{row}{k + 1}", rate("alpha", (4 - k) * by), rate("beta", (k + 1) / by))
        for row, by in (("C", 1), ("CI", a))
        for k in range(4)
    ]
    transitions += [(f"C{k}", f"CI{k}", rate("Cn", a**k), rate("Cf", a**-k)) for k in range(5)]
    transitions += [
        ("C4", "O1", rate("gamma"), rate("delta")),
        ("C4", "O2", rate("rho"), rate("mu")),
        ("O1", "O2", rate("epsilon"), rate("omega")),
        ("O1", "I", rate("On"), rate("Of")),
        ("CI4", "I", rate("gamma2"), rate("delta2")),
    ]
    return wf.Channel(transitions, count=count, conducting=["O1", "O2"])


def sweeps(model: wf.Model, paths: int, **options: object) -> wf.Result:
    saves = np.linspace(0, model.duration, 1001)
    return wf.simulate(model, save_at=saves, paths=paths, threads=1, rng=0, **options)


def channels() -> None:
    try:
        import myokit
        from myokit.lib import markov
    except ModuleNotFoundError:
        print("\nLeft out, as myokit is not installed: channels")
        return
    linear = markov.LinearModel.from_component(myokit.load_model(str(HERG)).get("i"))
    steps = myokit.Protocol()
    for level, length in zip(STEPS.voltages, np.diff([*STEPS.times, STEPS.duration]), strict=True):
        steps.add_step(level, length)
    model = wf.Channel.from_myokit(linear, COUNT).clamp(steps)

    def gillespie() -> None:
        simulation = markov.DiscreteSimulation(linear, steps, nchannels=COUNT)
        start = np.random.default_rng(0).multinomial(COUNT, model.steady_state())
        simulation.set_state(start.tolist())
        simulation.run(STEPS.duration)

    runners = {
        ("Myokit DiscreteSimulation", 1): gillespie,
        ("Chain, 1,024 sweeps a call", SWEEPS): partial(sweeps, model, SWEEPS),
        ("Chain, 1 sweep a call", 20): lambda: [sweeps(model, 1) for _ in range(20)],
        # A copy is new to the engine, which keeps the plans of its last few runs.
        ("Chain, 1 sweep, planned anew", 20): lambda: [sweeps(copy(model), 1) for _ in range(20)],
        ("Diffusion, 1,024 sweeps a call", SWEEPS): partial(
            sweeps, model, SWEEPS, scheme="matched"
        ),
    }
    each = {name: seconds / count for (name, count), seconds in race(runners).items()}
    table(
        "10,000 hERG channels through a 1 s protocol, saved every ms, one thread",
        ["Simulator", "ms per sweep", "Times as fast as Myokit"],
        [[name, 1e3 * s, each["Myokit DiscreteSimulation"] / s] for name, s in each.items()],
    )


def stiff_channels() -> None:
    iyer = iyer_sodium(COUNT)
    models = {
        "hERG, the 1 s protocol": wf.presets.herg(COUNT).clamp(STEPS),
        "Iyer's Na, the same": iyer.clamp(STEPS),
        "Iyer's Na, 10 ms at −20 mV": iyer.clamp(-20, holding=-100, duration=10),
        "Iyer's Na, 100 ms at −60 mV": iyer.clamp(-60, holding=-100, duration=100),
    }
    t = race({name: partial(sweeps, model, SWEEPS) for name, model in models.items()})
    table(
        "The chain of 10,000 channels, with 1,000 saves a sweep, 1,024 sweeps, one thread",
        ["Channel", "Fastest rate, 1/ms", "ns per save", "Times hERG's"],
        [
            [
                name,
                model.schedule.largest_rates.max(),
                1e6 * t[name] / SWEEPS,
                t[name] / next(iter(t.values())),
            ]
            for name, model in models.items()
        ],
    )


def channel_distribution() -> None:
    rows = []
    for count, voltage in ((100, -65), (100, -55), (100, -40), (10_000, -40)):
        model = wf.presets.hh_potassium(count).clamp(voltage, duration=30)
        law = stats.binom(count, model.open_probability(30))
        exact = law.mean(), law.std(), float(law.stats("s")), law.pmf(0)
        rows.append([f"{count:,}", voltage, "Binomial", *(f"{v:.3f}" for v in exact)])
        for scheme in ("chain", "matched"):
            x = count * wf.simulate(model, scheme=scheme, paths=100_000, rng=1).open_fraction[:, 0]
            found = x.mean(), x.std(), stats.skew(x), np.mean(x < 0.5)
            rows.append(["", "", scheme, *(f"{v:.3f}" for v in found)])
    table(
        "Open K channels at a steady voltage",
        ["Channels", "mV", "From", "Mean", "sd", "Skewness", "P(under ½ open)"],
        rows,
    )
