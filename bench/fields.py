"""Against the discrete models that the two fields would otherwise simulate."""

from functools import partial
from pathlib import Path

import numpy as np

import wfcore as wf
from bench import baselines
from bench.timing import PATHS, race, table

HERG = Path(__file__).parents[1] / "tests" / "data" / "herg.mmt"


def population() -> None:
    size, selection, x0, generations = 10_000, 0.005, 0.1, 1000
    model = wf.WrightFisher.from_population(size, selection=selection)
    options = {"x0": x0, "t_end": generations, "paths": PATHS, "threads": 1, "rng": 0}
    runners = {
        "wfcore": lambda: wf.simulate(model, **options).final,
        "NumPy binomial loop": partial(baselines.binomial, size, selection, x0, PATHS, generations),
    }
    t = race(runners)
    samples = {name: run() for name, run in runners.items()}
    table(
        f"{size:,} diploids, selection {selection}, {generations:,} generations, {PATHS:,} paths",
        ["Simulator", "Mean", "sd", "µs per path", "Times wfcore's"],
        [
            [
                name,
                f"{x.mean():.4f}",
                f"{x.std():.4f}",
                t[name] / PATHS * 1e6,
                t[name] / t["wfcore"],
            ]
            for name, x in samples.items()
        ],
    )


def channels() -> None:
    try:
        import myokit
        from myokit.lib import markov
    except ModuleNotFoundError:
        print("\nLeft out, as myokit is not installed: channels")
        return
    linear = markov.LinearModel.from_component(myokit.load_model(str(HERG)).get("i"))
    steps = myokit.Protocol()
    for level, duration in ((-80, 100), (40, 500), (-50, 400)):
        steps.add_step(level, duration)
    channel = wf.Channel.from_myokit(linear, 10_000)
    model = channel.clamp(wf.Protocol.from_myokit(steps))
    run = partial(wf.simulate, model, t_end=1000, save_at=np.arange(1001), threads=1, rng=0)

    def gillespie() -> None:
        simulation = markov.DiscreteSimulation(linear, steps, nchannels=10_000)
        start = np.random.default_rng(0).multinomial(10_000, model.steady_state())
        simulation.set_state(start.tolist())
        simulation.run(1000)

    sweeps = {"Myokit DiscreteSimulation": 1, "wfcore, 1,024 sweeps": 1024, "wfcore, 1 sweep": 1}
    runners = [gillespie, partial(run, paths=1024), run]
    t = race(dict(zip(sweeps, runners, strict=True)))
    each = {name: t[name] / count for name, count in sweeps.items()}
    table(
        "10,000 hERG channels through a 1 s protocol, saved every ms, one thread",
        ["Simulator", "ms per sweep", "Times as fast as Myokit"],
        [[name, 1e3 * s, each["Myokit DiscreteSimulation"] / s] for name, s in each.items()],
    )
    p, fraction = model.open_probability(700), run(paths=20_000, save_at=[700]).open_fraction
    print(f"\nAt 700 ms wfcore's mean is {fraction.mean():.5f} and its sd {fraction.std():.5f};")
    print(f"the chain's are {p:.5f} and {np.sqrt(p * (1 - p) / 10_000):.5f}.")
