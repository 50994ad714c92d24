"""A first run.

100,000 paths of each of the paper's scalar models, beside the exact mean and standard deviation.
"""

import time

import wfcore as wf

PATHS = 100_000

wf.show_config()
print(f"\n{'':8}{'mean':>10}{'exact':>10}{'sd':>10}{'exact':>10}{'steps':>7}{'seconds':>9}")
for name, model in (("SET I", wf.presets.SET_I), ("SET II", wf.presets.SET_II)):
    began = time.perf_counter()
    run = wf.simulate(model, t_end=1.0, paths=PATHS, rng=42)
    seconds = time.perf_counter() - began

    x0 = model.steady_state()
    mean, sd = model.mean(x0, 1.0), model.variance(x0, 1.0) ** 0.5
    figures = "".join(f"{value:10.6f}" for value in (run.final.mean(), mean, run.final.std(), sd))
    print(f"{name:8}{figures}{run.info['steps']:7}{seconds:9.3f}")
    assert abs(run.final.mean() - mean) < 4 * sd / PATHS**0.5
print()
