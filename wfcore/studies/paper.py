"""The experiments of Stamatiou, arXiv:1704.04227, section 4."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from wfcore.engine.simulate import simulate
from wfcore.io.files import atomic_write
from wfcore.models.base import Model
from wfcore.plots.figure import new_figure
from wfcore.presets import SET_I, SET_II, SET_III
from wfcore.schemes.base import BiasWarning, Scheme
from wfcore.schemes.perturbed import PerturbedSD
from wfcore.studies.convergence import convergence
from wfcore.studies.study import Study

POWERS = np.arange(3, 13)  # the steps are 2⁻³ to 2⁻¹²
REFERENCE_DT = 2.0**-13  # the paper's step for the reference


@dataclass(frozen=True)
class Experiment:
    """One table or figure of the paper: a model, the schemes, and their reference."""

    title: str
    model: Model
    reference: Scheme | str
    schemes: tuple[Scheme | str, ...]
    figure: str | None
    printed: dict[str, tuple[int, ...]] = field(default_factory=dict)  # the paper's errors × 10⁶
    remark: str = ""


EXPERIMENTS = {
    "table_1": Experiment(
        "SET I against HYB",
        SET_I,
        "hyb",
        ("sd", "biss", "hyb"),
        "figure_1",
        {
            "sd": (8997, 4216, 2072, 1015, 509, 257, 130, 67, 36, 21),
            "biss": (20613, 12167, 7558, 4750, 3080, 2084, 1407, 955, 660, 459),
            "hyb": (9737, 4937, 2515, 1248, 619, 309, 152, 72, 32, 12),
        },
    ),
    "table_2": Experiment(
        "SET I against SD",
        SET_I,
        "sd",
        ("sd", "biss", "hyb"),
        "figure_2",
        {
            "sd": (9030, 4210, 2054, 999, 498, 243, 120, 57, 26, 11),
            "biss": (20507, 11952, 7588, 4791, 3123, 2069, 1410, 967, 668, 467),
            "hyb": (9693, 4857, 2536, 1266, 634, 321, 161, 83, 43, 23),
        },
    ),
    "table_3": Experiment(
        "SET II against PerturbedSD(weight=2)",
        SET_II,
        PerturbedSD(weight=2),
        (PerturbedSD(weight=2), "biss"),
        "figure_3",
        {
            "perturbed-sd": (4860, 2181, 1169, 653, 376, 231, 138, 83, 51, 30),
            "biss": (9378, 8626, 8074, 7477, 7035, 6556, 6381, 6171, 5977, 5898),
        },
        "The reference solves another equation, and its bias is most of what stalls BISS.",
    ),
    "table_3_printed_formula": Experiment(
        "SET II against PerturbedSD(weight=1)",
        SET_II,
        "perturbed-sd",
        ("perturbed-sd", "biss"),
        None,
        remark="The paper prints the divisor 1 + (α+β)h, but its Table 3 follows from 1 + 2(α+β)h.",
    ),
    "figure_4": Experiment(
        "SET III against EM",
        SET_III,
        "em",
        ("em", "sd", "biss"),
        "figure_4",
        remark="The paper draws these errors, but prints no table of them.",
    ),
}


def reproduce(out: Path, say: Callable[[str], None] = print, **options: Any) -> dict[str, Study]:
    """Run every experiment at full size, and write its table and figure into `out`.

    The options are `rng`, `threads`, `backend` and `progress`, as in `convergence`.
    """
    out.mkdir(parents=True, exist_ok=True)
    can_draw = find_spec("matplotlib") is not None
    studies = {}
    for name, experiment in EXPERIMENTS.items():
        studies[name] = study = run(experiment, **options)
        say(f"{name}: {experiment.title}, errors × 10⁶\n{_table(study, experiment)}")
        study.to_csv(out / f"{name}.csv")
        if can_draw and experiment.figure:
            _save(study, "dt", experiment.title, out / f"{experiment.figure}.png")

    studies["cost"] = cost = _cost(**options)
    say(_cost_table(cost))
    if can_draw:
        title = f"SET I: {cost.paths:,} paths on one thread"
        _save(cost, "seconds", title, out / "cost.png")
    else:
        say("The figures need Matplotlib: run `pip install matplotlib` to get them.")
    say(f"Written to {out}")
    return studies


def run(experiment: Experiment, powers: Any = POWERS, **options: Any) -> Study:
    """The study of one experiment, at the steps 2 to the minus `powers`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BiasWarning)  # the table says it instead
        return convergence(
            experiment.model,
            experiment.schemes,
            reference=experiment.reference,
            dts=2.0**-powers,
            reference_dt=REFERENCE_DT,
            **options,
        )


def _cost(**options: Any) -> Study:
    """The study of which scheme reaches an error soonest. Its times include the random numbers."""
    schemes = ("sd", "biss", "hyb", "em", "matched")
    study = run(Experiment("", SET_I, "hyb", schemes, None), POWERS[:-3], **options)

    on_one_thread: dict[str, Any] = options | {"threads": 1}

    def seconds(scheme: str, dt: float) -> float:
        began = time.perf_counter()
        simulate(SET_I, scheme=scheme, dt=dt, paths=study.paths, **on_one_thread)
        return time.perf_counter() - began

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BiasWarning)
        rounds = [[[seconds(name, dt) for dt in study.dts] for name in schemes] for _ in range(3)]
    return replace(study, seconds=dict(zip(schemes, np.min(rounds, axis=0), strict=True)))


def _table(study: Study, experiment: Experiment) -> str:
    columns = [["dt", *(f"2^-{power}" for power in POWERS), "order"]]
    for name, errors in study.errors.items():
        columns.append([name, *(f"{1e6 * e:.0f}" for e in errors), f"{study.orders[name]:.2f}"])
        if name in experiment.printed:
            columns.append(["paper", *map(str, experiment.printed[name]), ""])
    cells = [[cell.rjust(max(9, len(column[0]) + 2)) for cell in column] for column in columns]
    lines = ["".join(row) for row in zip(*cells, strict=True)]
    if experiment.reference == "em":
        lines.append(f"{study.dropped} paths left the simplex and were dropped.")
    lines += [f"{name} clamped {n.sum()} times." for name, n in study.clamped.items() if n.any()]
    return "\n".join([*lines, *filter(None, [experiment.remark]), ""])


def _cost_table(study: Study) -> str:
    lines = ["cost: SET I, milliseconds on one thread to reach an error of 0.002"]
    for name, errors in study.errors.items():
        logs = np.log(errors[::-1]), np.log(study.seconds[name][::-1])
        needed = 1e3 * np.exp(np.interp(np.log(0.002), *logs))
        lines.append(f"{name:>9}{needed:9.1f}")
    return "\n".join([*lines, ""])


def _save(study: Study, against: str, title: str, path: Path) -> None:
    figure = new_figure(figsize=(6.4, 4.6))
    study.plot(figure.add_axes((0.13, 0.11, 0.84, 0.81)), against=against).set_title(title)
    with atomic_write(path) as draft:
        figure.savefig(draft, dpi=110)
