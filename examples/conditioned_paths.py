"""Conditioned paths.

Sweeps that fix in spite of a bottleneck, and an allele's age from its frequency today.
Writes conditioned_paths.png into the current folder.
"""

import matplotlib.pyplot as plt
import numpy as np

import wfcore as wf

SIZE, BOTTLENECK, TODAY = 10_000, (150, 300), 0.3

population = wf.WrightFisher.from_population
figure, (sweeps, ages) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")

# One copy of a partly recessive allele. It is nearly always lost, but here every path fixes.
large, small = (population(size, selection=0.05, dominance=0.2) for size in (SIZE, 200))
history = wf.Piecewise([(0, large), (BOTTLENECK[0], small), (BOTTLENECK[1], large)])
run = wf.conditioned(history, "fixation", x0=0.5 / SIZE, paths=5000, rng=1)
probability = history.fixation_probability(0.5 / SIZE)
title = f"The {probability:.1%} that fix take {run.hit_time.mean():.0f} generations"
print(title)
run.plot(sweeps, max_paths=40).set(title=title, xlabel="generation", ylabel="allele frequency")
sweeps.axvspan(*BOTTLENECK, color="0.88", zorder=0)

# At a constant size the diffusion is reversible: an allele's past, read backwards from today,
# has the distribution of its future given that it is lost.
bins = np.geomspace(100, 200_000, 80)
for selection in (0.02, 0.002, 0):
    model = population(SIZE, selection=selection)
    age = wf.conditioned(model, "loss", x0=TODAY, paths=20_000, save_at="end", rng=1).hit_time
    exact = model.hitting_time(TODAY, given="loss")
    print(f"selection {selection}: mean age {age.mean():,.0f}, in theory {exact:,.0f}")
    ages.hist(age, bins, alpha=0.7, label=f"{selection}")

ages.set(xscale="log", xlabel="generations", ylabel="paths", title=f"Age at frequency {TODAY}")
ages.legend(title="selection", frameon=False)
figure.savefig("conditioned_paths.png", dpi=100)
