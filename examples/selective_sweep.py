"""A selective sweep.

A beneficial allele sweeps through a population that passes through a bottleneck.
Writes selective_sweep.png into the current folder.
"""

import matplotlib.pyplot as plt
import numpy as np

import wfcore as wf

BOTTLENECK, END = (200, 300), 1500  # generations

large, small = (wf.WrightFisher.from_population(n, selection=0.02) for n in (10_000, 50))
history = wf.Piecewise([(0, large), (BOTTLENECK[0], small), (BOTTLENECK[1], large)])
times = np.linspace(0, END, 301)

figure, axes = plt.subplots(1, 2, figsize=(9, 3.5), sharey=True, layout="constrained")
for ax, name, model in zip(axes, ("Constant size", "Bottleneck"), (large, history), strict=True):
    run = wf.simulate(
        model, x0=0.02, t_end=np.inf, stop_at=(0, 1), save_at=times, paths=5000, rng=1
    )
    fixed = run.final == 1
    outcome = f"{fixed.mean():.0%} fix, in {run.hit_time[fixed].mean():,.0f} generations"
    print(f"{name}: {outcome}")
    run.plot(ax, max_paths=60).set(title=f"{name}: {outcome}", xlabel="generation", ylabel="")

axes[0].set_ylabel("allele frequency")
axes[1].axvspan(*BOTTLENECK, color="0.88", zorder=0)
figure.savefig("selective_sweep.png", dpi=100)
