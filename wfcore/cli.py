"""The `wfcore` command."""

import argparse
import csv
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

import wfcore as wf
from wfcore import _checks as check
from wfcore.engine.job import BACKENDS
from wfcore.schemes import NAMED

_MODELS = {"set-i": wf.presets.SET_I, "set-ii": wf.presets.SET_II, "set-iii": wf.presets.SET_III}
_CHANNELS = {
    "hh-potassium": wf.presets.hh_potassium,
    "hh-sodium": wf.presets.hh_sodium,
    "herg": wf.presets.herg,
}
_MODEL_FLAGS = [
    *("preset", "k1", "k2", "k3", "size", "mutation", "ploidy", "selection", "dominance"),
    *("count", "step", "holding"),
]
_EXAMPLES = """examples:
  wfcore simulate --preset set-ii --paths 1e5 --seed 1
  wfcore simulate --k1 0.01 --k2 1 --k3 2 --save-at 0.5 1 --paths 100 --out paths.csv
  wfcore simulate --size 500 --selection 0.01 --x0 0.05 --stop-at 0 1 --t-end inf --paths 1e4
  wfcore simulate --preset herg --count 300 --holding -80 --step 0 40 --step 500 -50 --t-end 900
  wfcore simulate --preset set-iii --save-at steps --paths 20 --plot paths.png
"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(**options, formatter_class=formatter, allow_abbrev=False)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # or -1e-3 would count as a flag

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"wfcore: error: {' '.join(message.split())}\n")


def _parser() -> _Parser:
    parser = _Parser(
        prog="wfcore",
        description="Simulate Wright-Fisher diffusions.",
        epilog=_EXAMPLES + "  wfcore reproduce --out results\n",
    )
    parser.add_argument("--version", action="version", version=f"wfcore {wf.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="{simulate,reproduce}")

    about = "simulate the scalar model or a preset, and print a summary"
    simulate = commands.add_parser("simulate", help=about, description=about, epilog=_EXAMPLES)
    simulate.set_defaults(run=_simulate)
    _add_model_flags(simulate.add_argument_group("model: a preset, k1 to k3, or a population size"))
    _add_run_flags(simulate.add_argument_group("run"))

    about = "compute the tables and figures of arXiv:1704.04227"
    example = "example:\n  wfcore reproduce --out results\n"
    reproduce = commands.add_parser("reproduce", help=about, description=about, epilog=example)
    reproduce.set_defaults(run=_reproduce)
    reproduce.add_argument("--out", type=Path, default="results", metavar="DIR", help="(results)")

    for command, seed in ((simulate, None), (reproduce, 1)):
        add = command.add_argument
        add("--seed", "--rng", dest="rng", type=int, default=seed, help=f"({seed or 'fresh'})")
        add("--threads", type=int, help="(all processors)")
        add("--backend", choices=BACKENDS, default="auto")
        add("--progress", action=argparse.BooleanOptionalAction, help="(when a run is long)")
    return parser


def _add_model_flags(group: Any) -> None:
    def spelled(name: str) -> str:
        return name.lower().replace("_", "-")

    add = group.add_argument
    add("--preset", type=spelled, choices=[*_MODELS, *_CHANNELS])
    add("--k1", type=float, help="dx = (k1 - k2 x) dt + k3 sqrt(x (1 - x)) dW")
    add("--k2", type=float)
    add("--k3", type=float)
    add("--size", type=float, help="individuals; time is then in generations")
    add("--mutation", type=float, nargs=2, metavar=("TOWARDS", "AWAY"), help="with --size")
    add("--ploidy", type=int, help="with --size (2)")
    add("--selection", type=float, help="s with --k1, or the homozygote's advantage with --size")
    add("--dominance", type=float, help="(0.5)")
    add("--count", type=float, help="the number of channels of a channel preset")
    add("--step", type=float, nargs=2, action="append", metavar=("TIME", "MV"), help="repeatable")
    add("--holding", type=float, metavar="MV", help="the voltage before the first step")


def _add_run_flags(group: Any) -> None:
    def level(word: str) -> float | None:
        return None if word.lower() == "none" else float(word)

    add = group.add_argument
    add("--x0", type=float, nargs="+", help="the start, one share per state (the steady state)")
    add("--t-end", type=float, default=1.0, help="(1); may be inf with --stop-at")
    add("--dt", type=float, help="the largest step (the scheme's choice)")
    add("--paths", type=float, help="(1)")
    add("--scheme", choices=NAMED, default="matched", help="(matched)")
    add("--dw", type=Path, metavar="FILE.npy", help="your own increments")
    add("--save-at", nargs="+", default=["end"], metavar="WHEN", help="end, steps, or times (end)")
    add("--stop-at", type=level, nargs=2, metavar=("LOW", "HIGH"), help="one may be none")
    add("--out", type=Path, metavar="FILE.csv", help="write a row for each path and time")
    add("--plot", type=Path, metavar="FILE.png", help="write a picture")


def _model(args: argparse.Namespace) -> wf.Model:
    given = {name: value for name in _MODEL_FLAGS if (value := getattr(args, name)) is not None}

    def expect(needed: Sequence[str], allowed: Sequence[str] = ()) -> None:
        lead = f"--preset {args.preset}" if args.preset else f"--{needed[0]}"
        if stray := [name for name in given if name not in (*needed, *allowed)]:
            raise ValueError(f"--{stray[0]} does not go with {lead}")
        if missing := [f"--{name}" for name in needed if name not in given]:
            raise ValueError(f"the model also needs {' and '.join(missing)}")

    if args.preset in _MODELS:
        expect(["preset"])
        return _MODELS[args.preset]
    if args.preset:
        expect(["preset", "count", "step"], ["holding"])
        protocol = wf.Protocol(*zip(*args.step, strict=True), holding=args.holding)
        return _CHANNELS[args.preset](args.count).clamp(protocol)
    if "size" in given:
        expect(["size"], ["mutation", "ploidy", "selection", "dominance"])
        return wf.WrightFisher.from_population(**given)
    if not given.keys() & {"k1", "k2", "k3"}:
        raise ValueError("give a model: --preset, or --k1 --k2 --k3, or --size; see --help")
    expect(["k1", "k2", "k3"], ["selection", "dominance"])
    return wf.WrightFisher(**given)


def _save_times(words: list[str]) -> str | list[float]:
    if words in (["end"], ["steps"]):
        return words[0]
    try:
        return [float(time) for word in words for time in word.split(",") if time]
    except ValueError:
        raise ValueError(f"--save-at must be end, steps or times, got {' '.join(words)}") from None


def _simulate(args: argparse.Namespace) -> None:
    for flag, path in (("--out", args.out), ("--plot", args.plot)):
        if path and (path.is_dir() or not path.parent.is_dir()):
            raise ValueError(f"{flag} must name a file in a folder that exists, got {path}")
    if args.plot:
        from wfcore.analysis.plots import new_figure

        formats = tuple(f".{name}" for name in new_figure().canvas.get_supported_filetypes())
        check.choice("the ending of --plot", args.plot.suffix.lower(), formats)

    run = wf.simulate(
        _model(args),
        x0=args.x0[0] if args.x0 and len(args.x0) == 1 else args.x0,
        dW=np.load(args.dw) if args.dw else None,
        save_at=_save_times(args.save_at),
        **_passed_on(args, "t_end", "dt", "paths", "scheme", "stop_at"),
    )
    print(_describe(run))
    if args.out:
        _write_csv(run, args.out)
    if args.plot:
        check.optional("matplotlib", "plot").use("agg")
        run.plot().figure.savefig(args.plot, dpi=120)


def _reproduce(args: argparse.Namespace) -> None:
    from wfcore.analysis.paper import reproduce

    reproduce(args.out, **_passed_on(args))


def _passed_on(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in (*names, "rng", "threads", "backend", "progress")}


def _describe(run: wf.Result) -> str:
    info = run.info
    steps = f", {info['steps']} steps" if info["steps"] else ""
    lines = [
        repr(info["model"]),
        f"{info['paths']} paths, scheme {info['scheme'].name}{steps}, seed {info['rng']}",
        f"at t = {info['t_end']:g}".ljust(14)
        + "".join(f"{h:>13}" for h in ("mean", "sd", "min", "max")),
    ]
    for name, x in zip(run.states or "x", run.final.reshape(len(run.x), -1).T, strict=True):
        figures = (x.mean(), x.std(), x.min(), x.max())
        lines.append(f"{name!s:<14}" + "".join(f"{value:13.6g}" for value in figures))
    lines.append(f"clamps: {run.clamped.sum()}")
    if info["stop_at"]:
        stopped = ~np.isnan(run.hit_time)
        high = np.mean(stopped & (run.final >= (info["stop_at"][1] or np.inf)))
        when = f", at a mean time of {run.hit_time[stopped].mean():.6g}" if stopped.any() else ""
        lines.append(f"stopped: {stopped.mean() - high:.2%} low and {high:.2%} high{when}")
    return "\n".join(lines)


def _write_csv(run: wf.Result, path: Path) -> None:
    times = run.t.tolist()
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        per_path = {"clamped": run.clamped, "hit_time": run.hit_time}
        if not run.info["stop_at"]:
            del per_path["hit_time"]
        writer.writerow(["path", "t", *(run.states or "x"), *per_path])
        for k, x in enumerate(run.x):
            rest = [values[k].item() for values in per_path.values()]
            states = x.reshape(len(times), -1).tolist()
            writer.writerows([k, t, *row, *rest] for t, row in zip(times, states, strict=True))


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. A mistake gets one line and exit status 2."""
    if hasattr(sys.stdout, "reconfigure"):  # for a terminal or a pipe that lacks Greek letters
        sys.stdout.reconfigure(errors="replace")
    parser = _parser()
    args = parser.parse_args(argv)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", wf.BiasWarning)
            args.run(args)
    except BrokenPipeError:
        return 1
    except (ValueError, TypeError, OSError, EOFError, ModuleNotFoundError) as error:
        parser.error(str(error))
    except KeyboardInterrupt:
        return 130
    for warning in caught:
        print(f"wfcore: warning: {warning.message}", file=sys.stderr)
    return 0
