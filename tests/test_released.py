"""What each release offered keeps working: names, arguments, flags, columns and seeded results.

The records in `data/released_*.json` were written by those releases, from the cases below.
"""

import csv
import inspect
import json
import operator
import re

import numpy as np
import pytest
from demographies import ADMIXED, OUT_OF_AFRICA, PULSES
from helpers import DATA, NEAR_FIXATION, RARE, ROOT, increments, may_be_biased

import wfcore as wf
from wfcore.cli import main
from wfcore.presets import SET_I, SET_II, SET_III

RELEASES = {v: json.loads((DATA / f"released_{v}.json").read_text()) for v in ("0.1", "0.2")}
HORSES = ROOT / "examples" / "horses.csv"
P = wf.WrightFisher.from_population
CLAMPED = wf.presets.herg(1000).clamp(wf.Protocol([0, 0.5], [40, -50], holding=0))
SELECTED = wf.WrightFisher.from_population(50, mutation=(0.01, 0.02), selection=0.1, dominance=0.2)
GEOMETRIC = wf.SemiDiscrete(lambda y, t: 0, lambda x, y, t, dt, dW: x * np.exp(dW - dt / 2))
SCALAR = ["em", "sd", "perturbed-sd", "hyb", "biss", "matched"]

RUNS = {
    **{f"set-i {s}": (SET_I, s, {}) for s in SCALAR},
    **{f"set-ii {s}": (SET_II, s, {}) for s in SCALAR if s != "hyb"},
    **{f"set-iii {s}": (SET_III, s, {}) for s in ("em", "sd", "biss", "matched")},
    **{f"split {s}": (SET_III, wf.EdgeSplit(s), {}) for s in ("em", "sd", "hyb", "biss")},
    **{f"selected {s}": (SELECTED, s, {"x0": 0.3}) for s in ("em", "sd", "biss", "matched")},
    "additive": (wf.WrightFisher(1, 3, 0.5, selection=[-2, 1, 4]), "matched", {"x0": 0.3}),
    "rare": (RARE, "matched", {"x0": 0.3}),
    "epochs": (wf.Piecewise([(0, SET_I), (0.3, NEAR_FIXATION)]), "matched", {}),
    "stopped": (SET_I, "matched", {"stop_at": (0.3, 0.4)}),
    "absorbed": (wf.WrightFisher(0, 0, 1), "matched", {"x0": 0.1, "stop_at": (0, 1)}),
    "increments": (SET_III, "matched", {"dW": increments(3, 16, 3)}),
    "clamped": (CLAMPED, "matched", {"x0": [0.4, 0.3, 0.2, 0.1]}),
    "cir": (wf.CIR(1, 2, 0.5), "sd", {}),
    "cev": (wf.CEV(1, 2, 0.5, 0.7), "sd", {}),
    "three-halves": (wf.ThreeHalves(1, 2, 0.5), "sd", {}),
    "semi-discrete": (wf.Equation(lambda x, t: 0 * x, lambda x, t: x), GEOMETRIC, {"x0": 1}),
}

POPULATION = P(200, mutation=(1e-3, 2e-3), selection=0.02, dominance=0.2)
BOTTLENECK = wf.Piecewise([(0, POPULATION), (10, P(30)), (20, P(500, selection=-0.01))])
ISLANDS = wf.Metapopulation({"a": POPULATION, "b": BOTTLENECK}, {("a", "b"): 0.01})
RAMP = wf.Protocol([0, 2, 6], [-70, 20, -50], ramps=True)
PATCH = wf.presets.hh_membrane(area=2)
GENERATIONS = {"x0": 0.3, "t_end": 40, "save_at": [10, 40]}
CHAIN, MATCHED = {"scheme": "chain", "dt": 1}, {"scheme": "matched", "dt": 2}
HISTORY = {"x0": 0.3, "save_at": [100, 400]}
SPIKING = {"scheme": "matched", "dt": 0.01, "save_at": [1, 5, 20]}
COUNTS = wf.Samples([0, 30, 60, 100], [[2, 9, 14, 31], [20, 17, 22, 19]], 40, loci=["up", "flat"])
LONE = wf.Samples(np.arange(60) * 2.7, 1 * (np.arange(60) % 7 < np.arange(60) / 10), 1)


def run(model, **options):
    return lambda: wf.simulate(model, paths=3, rng=7, **options)


def given(model, condition, **options):
    return lambda: wf.conditioned(model, condition, paths=3, rng=7, **options)


SEEDED = {
    "population chain": run(POPULATION, **GENERATIONS, **CHAIN),
    "stopped chain": run(P(20), **GENERATIONS, **CHAIN, stop_at=(0, 1)),
    "epochs chain": run(BOTTLENECK, **GENERATIONS, **CHAIN),
    "heterozygote": run(P(200, selection=0.01, heterozygote=0.03), **GENERATIONS, **MATCHED),
    "regular boundary": run(RARE, x0=0.1, scheme="matched", dt=1 / 64, stop_at=(0, 1)),
    "exact": run(NEAR_FIXATION, x0=0.3, scheme="exact", dt=0.5, save_at=[0.5, 1]),
    "float32": run(SET_I, scheme="sd", dt=1 / 16, normals="float32"),
    "channel chain": run(CLAMPED, scheme="chain", dt=1, save_at=[0.5, 30], keep=CLAMPED.states[:2]),
    "ramp chain": run(wf.presets.hh_sodium(300).clamp(RAMP), scheme="chain", dt=1, save_at=[3, 6]),
    "ramp": run(wf.presets.hh_potassium(300).clamp(RAMP), scheme="matched", dt=0.05, t_end=4),
    "islands": run(ISLANDS, **GENERATIONS, **MATCHED),
    "islands chain": run(ISLANDS, **GENERATIONS, **CHAIN),
    "admixed": run(wf.Metapopulation.from_demes(ADMIXED, selection=0.004), **HISTORY, **MATCHED),
    "admixed chain": run(wf.Metapopulation.from_demes(ADMIXED), **HISTORY, **CHAIN),
    "pulses": run(wf.Metapopulation.from_demes(PULSES), **HISTORY, **MATCHED),
    "out of africa": run(
        wf.Metapopulation.from_demes(OUT_OF_AFRICA), x0=0.3, scheme="matched", dt=50
    ),
    "membrane": run(PATCH, **SPIKING),
    "injected": run(PATCH.inject([0, 12], [0, 2]), **SPIKING),
    "given an end": given(POPULATION, 0.5, **GENERATIONS),
    "given a range": given(BOTTLENECK, (0.7, 1), **GENERATIONS),
    "given fixation": given(P(100, selection=0.05), "fixation", x0=0.01, save_at=[20, 50]),
    "given unlikely fixation": given(P(1000, selection=-0.03), "fixation", x0=0.1, save_at=[50]),
    "given loss": given(POPULATION, "loss", x0=0.05, save_at=[5, 20]),
    "given counts": given(POPULATION, COUNTS["up"], save_at=[0, 45, 100]),
    "given lone genomes": given(P(1000), LONE, x0=0.1, save_at=[50, 100]),
}


def selected(s):
    return P(1000, selection=s)


FITS = {
    "by locus": lambda: wf.fit(selected, COUNTS, {"s": (-0.2, 0.2)}, null={"s": 0}),
    "pooled": lambda: wf.fit(selected, COUNTS, {"s": (-0.2, 0.2)}, pooled=True, confidence=0.9),
    "lone genomes": lambda: wf.fit(selected, LONE, {"s": (-0.1, 0.2)}, null={"s": 0}),
    "x0": lambda: wf.fit(selected, COUNTS["up"], {"s": (0, 0.2), "x0": (0.01, 0.5)}, null={"s": 0}),
    "size": lambda: wf.fit(lambda n: P(n), COUNTS["up"], {"n": (10, 10_000)}, x0=0.1, start=-5),
}

VALUES = {
    "loglikelihood": lambda: wf.loglikelihood(BOTTLENECK, COUNTS),
    "loglikelihood, stationary": lambda: wf.loglikelihood(
        POPULATION, COUNTS, x0="stationary", start=-20
    ),
    "mean": lambda: BOTTLENECK.mean(0.3, [5, 40]),
    "cdf": lambda: POPULATION.cdf([0.2, 0.5], 0.3, 40),
    "spectrum": lambda: POPULATION.spectrum(3, 0.3, 40),
    "hitting_time": lambda: [m.hitting_time(0.3, given="loss") for m in (POPULATION, BOTTLENECK)],
    "fixation": lambda: [m.fixation_probability(0.3) for m in (POPULATION, BOTTLENECK)],
    "scale": lambda: POPULATION.scale([0.1, 0.9]),
    "stationary": lambda: POPULATION.stationary().ppf([0.1, 0.5]),
    "covariance": lambda: wf.Metapopulation.from_demes(PULSES).covariance(0.3, 350)[1:, 1:],
    "open_probability": lambda: wf.presets.hh_sodium(10).clamp(RAMP).open_probability([1, 3]),
    "resting_voltage": lambda: PATCH.resting_voltage,
}

TABLES = {
    "simulate": "simulate --preset set-iii --paths 2",
    "stopped": "simulate --size 50 --x0 0.5 --stop-at 0 1 --paths 2",
    "fit": f"fit {HORSES.as_posix()} --ago --generation-time 5 --size 2500 --bounds -0.01 0.01",
}


def seeded(name, **options):
    model, scheme, more = RUNS[name]
    options |= {"t_end": 1, "dt": 1 / 16, "paths": 3, "rng": 7, "save_at": [0.25, 1]}
    return wf.simulate(model, scheme=scheme, **options, **more)


def parameters(function):
    """Each as [name, how it is passed, its default]."""
    listed = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, repr(p.default)] for p in listed if p.name != "self"]


def examples():
    study = wf.convergence(SET_I, "sd", reference="hyb", dts=[0.5], reference_dt=0.25, rng=0)
    return {
        "result": wf.simulate(CLAMPED, scheme="matched", t_end=1),
        "summary": wf.summarize(SET_I),
        "study": study,
        "scalar": SET_I,
        "graph": SET_III,
        "edge": SET_III.edges[0],
        "epochs": RUNS["epochs"][0],
        "channel": wf.presets.herg(10),
        "clamped": CLAMPED,
        "protocol": CLAMPED.protocol,
        "demes": ISLANDS,
        "membrane": PATCH,
        "spiking": SEEDED["membrane"](),
        "spiking summary": wf.summarize(PATCH),
        "clamped summary": wf.summarize(CLAMPED, t_end=1),
        "conditioned": SEEDED["given counts"](),
        "samples": COUNTS,
        "fit": FITS["by locus"]()["up"],
    }


def flags(command, capsys):
    with pytest.raises(SystemExit):
        main([*command.split(), "--help"])
    return set(re.findall(r"--[a-z][\w-]*", capsys.readouterr().out))


def outcome(result):
    """All the numbers of a run, with −1 for NaN."""
    parts = [result.x, result.final, result.hit_time, *getattr(result, "spikes", ())]
    return np.nan_to_num(np.concatenate([np.ravel(part) for part in parts]), nan=-1)


def header(command, folder):
    assert main([*command.split(), "--out", str(folder / "out.csv")]) == 0
    with open(folder / "out.csv", newline="") as file:
        return next(csv.reader(file))


def entries(part):
    """The (release, name) of everything that the releases record under `part`."""
    return [(version, name) for version, then in RELEASES.items() for name in then.get(part, ())]


@pytest.mark.parametrize("version", RELEASES)
def test_names(version):
    assert set(RELEASES[version]["names"]) <= set(wf.__all__)
    assert set(RELEASES[version]["presets"]) <= set(wf.presets.__all__)
    assert issubclass(wf.BiasWarning, UserWarning)


@pytest.mark.parametrize(("version", "name"), entries("signatures"))
def test_arguments(version, name):
    then, now = RELEASES[version]["signatures"][name], parameters(operator.attrgetter(name)(wf))
    if version == "0.1" and name in ("simulate", "summarize"):  # these now follow from the model
        then, now = (
            [p[:2] if p[0] in ("t_end", "scheme") else p for p in listed] for listed in (then, now)
        )
    positional = [p for p in then if p[1] == "POSITIONAL_OR_KEYWORD"]
    assert now[: len(positional)] == positional
    assert [p for p in then if p not in now] == []
    required = [p for p in now if p[-1] == repr(inspect.Parameter.empty) and "VAR" not in p[1]]
    assert [p for p in required if p not in then] == []


def test_attributes():
    things = examples()
    for then in RELEASES.values():
        for name, attributes in then["attributes"].items():
            assert [a for a in attributes if not hasattr(things[name], a)] == []
            assert set(then["info"].get(name, ())) <= set(getattr(things[name], "info", ()))


def test_a_result_can_be_made_from_its_five_fields():
    run = wf.simulate(SET_III, paths=4, save_at=[0.5, 1], rng=1)
    made = wf.Result(run.t, run.x[:2], run.final[:2], run.clamped[:2], run.info)
    assert made.states == run.states
    assert np.isnan(made.hit_time).tolist() == [True, True]
    assert made.to_xarray().sizes == {"path": 2, "time": 2, "state": 3}
    np.testing.assert_array_equal(made.repeat().x, run.x)


@pytest.mark.parametrize(("version", "command"), entries("flags"))
def test_flags(version, command, capsys):
    assert set(RELEASES[version]["flags"][command]) <= flags(command, capsys)


@pytest.mark.parametrize(("version", "name"), entries("columns"))
def test_new_columns_come_last(version, name, tmp_path):
    then = RELEASES[version]["columns"][name]
    assert header(TABLES[name], tmp_path)[: len(then)] == then


@may_be_biased
@pytest.mark.parametrize("name", RUNS)
@pytest.mark.parametrize("backend", ["auto", "numpy"])
def test_seeded_paths(name, backend, isa):
    run, then = seeded(name, backend=backend), RELEASES["0.1"]["paths"][name]
    np.testing.assert_allclose(run.x.ravel(), then["x"], rtol=0, atol=1e-12)
    np.testing.assert_allclose(np.nan_to_num(run.hit_time, nan=-1), then["hit_time"], atol=1e-10)
    assert run.clamped.tolist() == then["clamped"]


@may_be_biased
@pytest.mark.parametrize("name", SEEDED)
def test_seeded_chains_demes_membranes_and_conditioned_paths(name):
    then = RELEASES["0.2"]["seeded"][name]
    np.testing.assert_allclose(outcome(SEEDED[name]()), then, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", VALUES)
def test_values_of_theory(name):
    """To 0.01 in a log-likelihood, which is the manual's accuracy, and else to four digits."""
    now, then = np.ravel(VALUES[name]()), RELEASES["0.2"]["values"][name]
    tolerance = {"rtol": 0, "atol": 0.01} if name.startswith("loglikelihood") else {"rtol": 1e-4}
    np.testing.assert_allclose(now, then, **tolerance)


@pytest.mark.parametrize("name", FITS)
def test_fits(name):
    """To the accuracy that the manual gives: 1% of an interval, and 0.01 in a log-likelihood."""
    now, then = FITS[name](), RELEASES["0.2"]["fits"][name]
    for parameter, interval in then["interval"].items():
        margin = 0.01 * np.diff(interval)
        assert np.all(np.abs(now.interval[parameter] - np.array(interval)) <= margin)
        assert np.all(
            np.abs(now.estimate[parameter] - np.array(then["estimate"][parameter]))
            <= margin[..., 0]
        )
    np.testing.assert_allclose(now.loglikelihood, then["loglikelihood"], rtol=0, atol=0.01)
    if then["statistic"] is not None:
        np.testing.assert_allclose(now.statistic, then["statistic"], rtol=0, atol=0.02)
