"""`wfcore simulate`: build a model from the flags, call `simulate`, and print a summary."""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from wfcore import presets
from wfcore._random import NORMALS
from wfcore.cli import flags
from wfcore.engine.simulate import simulate
from wfcore.io.csv import Columns, write_csv
from wfcore.models.base import Model
from wfcore.models.channels.protocol import Protocol
from wfcore.models.populations.metapopulation import Metapopulation
from wfcore.models.populations.piecewise import Piecewise
from wfcore.models.populations.scalar import WrightFisher
from wfcore.results.result import Result
from wfcore.schemes.registry import NAMED

_MODELS = {"set-i": presets.SET_I, "set-ii": presets.SET_II, "set-iii": presets.SET_III}
_CHANNELS = {
    "hh-potassium": presets.hh_potassium,
    "hh-sodium": presets.hh_sodium,
    "herg": presets.herg,
}
_BY_DEME = ("selection", "dominance", "heterozygote")
_POPULATION = ("mutation", "ploidy", *_BY_DEME)
_MODEL_FLAGS = [
    *("preset", "k1", "k2", "k3", "size", "demes", "deme", "demes_start", *_POPULATION),
    *("count", "step", "holding"),
]
_CHUNK_ROWS = 10_000  # rows of --out that are built at a time, which bounds their memory
EXAMPLES = """examples:
  wfcore simulate --preset set-ii --paths 1e5 --seed 1
  wfcore simulate --k1 0.01 --k2 1 --k3 2 --save-at 0.5 1 --paths 100 --out paths.csv
  wfcore simulate --size 500 --selection 0.01 --x0 0.05 --stop-at 0 1 --t-end inf --paths 1e4
  wfcore simulate --size 20 --heterozygote 0.5 --x0 0.1 --t-end 50 --scheme chain --paths 1e4
  wfcore simulate --preset herg --count 300 --holding -80 --step 0 40 --step 500 -50 --t-end 900
  wfcore simulate --preset set-iii --save-at steps --paths 20 --plot paths.png
"""


def add_to(commands: Any) -> None:
    about = "simulate the scalar model, a Demes history or a preset, and print a summary"
    command = commands.add_parser("simulate", help=about, description=about, epilog=EXAMPLES)
    command.set_defaults(run=_simulate)
    _add_model_flags(command.add_argument_group("model: a preset, k1 to k3, a size, or a history"))
    _add_run_flags(command.add_argument_group("run"))
    _add_output_flags(command.add_argument_group("output"))
    flags.add_common(command.add_argument_group("execution"), seed=None)


def _add_model_flags(group: Any) -> None:
    def spelled(name: str) -> str:
        return name.lower().replace("_", "-")

    add = group.add_argument
    add(
        "--preset",
        type=spelled,
        choices=[*_MODELS, *_CHANNELS],
        help="a parameter set of the paper, or a channel, which also needs --count and --step",
    )
    add(
        "--k1",
        type=float,
        help="the drift at x = 0, in dx = (k1 - k2 x) dt + k3 sqrt(x (1 - x)) dW",
    )
    add("--k2", type=float, help="the rate of return to the mean, in that equation")
    add("--k3", type=float, help="the strength of the noise, in that equation")
    add(
        "--size",
        type=float,
        help="the effective number of individuals; time is then in generations",
    )
    add(
        "--demes",
        type=flags.file_name,
        metavar="FILE.yaml",
        help="a demographic history in the Demes format; time is then in generations",
    )
    add(
        "--demes-start",
        type=float,
        metavar="AGO",
        help="time 0, in generations ago (default: the oldest event of --demes)",
    )
    add("--deme", metavar="NAME", help="simulate only this deme, which must take no migrants")
    add(
        "--mutation",
        type=float,
        nargs=2,
        metavar=("TOWARDS", "AWAY"),
        help="the mutation rates to and from the allele, per generation (default: 0 0)",
    )
    add("--ploidy", type=int, help="the number of gene copies in an individual (default: 2)")
    by_deme = {"nargs": "+", "action": "extend", "metavar": "[DEME=]VALUE"}
    add(
        "--selection",
        **by_deme,
        help="the selection coefficient of the homozygote; with --k1, the rate s (default: 0)",
    )
    add("--dominance", **by_deme, help="the dominance coefficient (default: 0.5)")
    add(
        "--heterozygote",
        **by_deme,
        help="the selection coefficient of the heterozygote, in place of --dominance",
    )
    add("--count", type=float, help="the number of channels of a channel preset")
    add(
        "--step",
        type=float,
        nargs=2,
        action="append",
        metavar=("TIME", "MV"),
        help="clamp the voltage at MV from TIME on, in ms; repeat the flag for each step",
    )
    add(
        "--holding",
        type=float,
        metavar="MV",
        help="the voltage before the first step (default: that of the first step)",
    )


def _add_run_flags(group: Any) -> None:
    def level(word: str) -> float | None:
        return None if word.lower() == "none" else float(word)

    add = group.add_argument
    by_state = {"nargs": "+", "action": "extend", "metavar": "[STATE=]VALUE"}
    add(
        "--x0",
        **by_state,
        help="the initial frequency, or one for each state or deme (default: the steady state)",
    )
    add(
        "--t-end",
        type=float,
        help="the end time, which may be inf with --stop-at (default: the present for "
        "--demes, or else the larger of 1 and the last save)",
    )
    add("--dt", type=float, help="the largest time step (default: the scheme chooses)")
    add("--paths", type=float, help="the number of paths (default: 1)")
    add(
        "--scheme",
        choices=NAMED,
        help="the numerical scheme (default: matched, but usually chain for a channel)",
    )
    add(
        "--normals",
        choices=NORMALS,
        default="float64",
        help="the precision of the normal draws; float32 is faster (default: float64)",
    )
    add(
        "--dw",
        type=flags.file_name,
        metavar="FILE.npy",
        help="your own Brownian increments, of shape (paths, steps) or (paths, steps, edges)",
    )
    add(
        "--stop-at",
        type=level,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="the levels at which a path stops; one of them may be the word none",
    )


def _add_output_flags(group: Any) -> None:
    add = group.add_argument
    add(
        "--save-at",
        nargs="+",
        default=["end"],
        metavar="WHEN",
        help="when to save the state: end, steps, or a list of times (default: end)",
    )
    add(
        "--keep",
        nargs="+",
        action="extend",
        metavar="STATE",
        help="the states or demes to save (default: all)",
    )
    add(
        "--out",
        type=flags.file_name,
        metavar="FILE.csv",
        help="write a table with a row for each path and save time",
    )
    add(
        "--plot",
        type=flags.file_name,
        metavar="FILE.png",
        help="draw the paths, or the distribution at a single save time",
    )


def _model(args: argparse.Namespace) -> Model:
    """Build the model, and refuse flags that belong to another kind of model."""
    given = {name: value for name in _MODEL_FLAGS if (value := getattr(args, name)) is not None}
    for name in given.keys() & _BY_DEME:
        given[name] = _values(name, given[name])
        if isinstance(given[name], list) or (
            isinstance(given[name], dict) and (args.deme or not args.demes)
        ):
            raise ValueError(f"--{name} takes one number or, for a whole --demes, DEME=VALUE ...")

    def expect(needed: Sequence[str], allowed: Sequence[str] = ()) -> None:
        lead = f"--preset {args.preset}" if args.preset else f"--{needed[0]}"
        if stray := [name for name in given if name not in (*needed, *allowed)]:
            raise ValueError(f"--{stray[0].replace('_', '-')} does not go with {lead}")
        if missing := [f"--{name}" for name in needed if name not in given]:
            raise ValueError(f"the model also needs {' and '.join(missing)}")

    if args.preset in _MODELS:
        expect(["preset"])
        return _MODELS[args.preset]
    if args.preset:
        expect(["preset", "count", "step"], ["holding"])
        protocol = Protocol(*zip(*args.step, strict=True), holding=args.holding)
        return _CHANNELS[args.preset](args.count).clamp(protocol)
    if "demes" in given:
        expect(["demes"], ["deme", "demes_start", *_POPULATION])
        return _history(args, {name: given[name] for name in given.keys() & _POPULATION})
    if "size" in given:
        expect(["size"], _POPULATION)
        return WrightFisher.from_population(**given)
    if not given.keys() & {"k1", "k2", "k3"}:
        raise ValueError("give a model: --preset, --k1 --k2 --k3, --size or --demes; see --help")
    expect(["k1", "k2", "k3"], ["selection", "dominance"])
    return WrightFisher(**given)


def _history(args: argparse.Namespace, population: dict[str, Any]) -> Model:
    model: Model
    if args.deme:
        model = Piecewise.from_demes(args.demes, args.deme, start=args.demes_start, **population)
    else:
        model = Metapopulation.from_demes(args.demes, start=args.demes_start, **population)
    if model.duration is None and args.t_end is None and args.save_at[0] in ("end", "steps"):
        raise ValueError(f"nothing ever changes in {args.demes}; give --demes-start or --t-end")
    return model


def _values(flag: str, words: list[str]) -> float | list[float] | dict[str, float]:
    """Parse a flag's words as one number, a list, or a dict from NAME=NUMBER."""
    names, _, texts = zip(*(word.rpartition("=") for word in words), strict=True)
    try:
        numbers = [float(text) for text in texts]
    except ValueError:
        numbers = []
    if not numbers or (any(names) and len(set(names) - {""}) < len(words)):
        raise ValueError(
            f"--{flag} must be numbers, or NAME=NUMBER once for each name, got {' '.join(words)}"
        )
    if any(names):
        return dict(zip(names, numbers, strict=True))
    return numbers if len(numbers) > 1 else numbers[0]


def _save_times(words: list[str]) -> str | list[float]:
    if words in (["end"], ["steps"]):
        return words[0]
    try:
        return [float(time) for word in words for time in word.split(",") if time]
    except ValueError:
        raise ValueError(f"--save-at must be end, steps or times, got {' '.join(words)}") from None


def _increments(path: Path) -> Any:
    with path.open("rb") as file:
        try:
            return np.lib.format.read_array(file)
        except ValueError:
            raise ValueError(f"--dw must be numbers saved by numpy.save, got {path}") from None


def _simulate(args: argparse.Namespace) -> None:
    flags.check_outputs(args, args.demes, args.dw)

    run = simulate(
        _model(args),
        x0=_values("x0", args.x0) if args.x0 else None,
        dW=_increments(args.dw) if args.dw else None,
        save_at=_save_times(args.save_at),
        **flags.keywords(args, "t_end", "dt", "paths", "scheme", "stop_at", "keep", "normals"),
    )
    print(_describe(run))
    if args.out:
        _write_csv(run, args.out)
    if args.plot:
        flags.save_plot(run.plot, args.plot)


def _describe(run: Result) -> str:
    info = run.info
    steps = f", {info['steps']} steps" if info["steps"] else ""
    width = max(14, *(len(str(name)) for name in run.states or "x"))
    lines = [
        repr(info["model"]),
        f"{info['paths']} paths, scheme {info['scheme'].name}{steps}, seed {info['rng']}",
        f"at t = {info['t_end']:g}".ljust(width)
        + "".join(f"{h:>13}" for h in ("mean", "sd", "min", "max")),
    ]
    for name, x in zip(run.states or "x", run.final.reshape(len(run.x), -1).T, strict=True):
        figures = "".join(f"{value:13.6g}" for value in (x.mean(), x.std(), x.min(), x.max()))
        lines.append(
            f"{name!s:<{width}}" + ("  does not exist then" if np.isnan(x[0]) else figures)
        )
    lines.append(f"clamps: {run.clamped.sum()}")
    if info["stop_at"]:
        stopped = ~np.isnan(run.hit_time)
        level = info["stop_at"][1]
        high = 0.0 if level is None else np.mean(stopped & (run.final >= level))
        when = f", at a mean time of {run.hit_time[stopped].mean():.6g}" if stopped.any() else ""
        lines.append(f"stopped: {stopped.mean() - high:.2%} low and {high:.2%} high{when}")
    return "\n".join(lines)


def _write_csv(run: Result, path: Path) -> None:
    per_path = {"clamped": run.clamped, "hit_time": run.hit_time}
    if not run.info["stop_at"]:
        del per_path["hit_time"]

    def blocks() -> Iterator[Columns]:
        rows = len(run.x) * len(run.t)
        for first in range(0, rows, _CHUNK_ROWS):
            k, when = np.divmod(np.arange(first, min(first + _CHUNK_ROWS, rows)), len(run.t))
            states = run.x[k, when].reshape(len(k), -1).T
            yield [k, run.t[when], *states, *(values[k] for values in per_path.values())]

    header = ["path", "t", *(run.states or "x"), *per_path]
    write_csv(path, header, blocks(), fixed=range(-len(per_path), 2))
