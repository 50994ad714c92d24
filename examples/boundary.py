"""Bias at the boundary.

Clamping at the boundary inflates a rare allele's frequency. The default scheme needs no clamp.
Writes boundary.png into the current folder.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import wfcore as wf

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 2.7), layout="constrained")
wf.simulate(wf.presets.SET_II, paths=1e6, rng=1).plot(left)
left.set(title="SET II, which reaches the boundary 1", xlim=(0.94, 1.001), ylim=(0.01, 2000))

rare, times = wf.WrightFisher(0.01, 1, 2), np.linspace(0, 2, 21)
warnings.simplefilter("ignore", wf.BiasWarning)
for scheme, label in (("matched", "default"), ("em", "clamped Euler"), ("sd", "clamped SD")):
    mean = wf.summarize(rare, t_end=2, dt=0.01, save_at=times, paths=2e5, scheme=scheme, rng=1).mean
    right.plot(times, mean, "o-", markersize=3, label=label)
right.plot(times, rare.mean(0.01, times), "k", lw=1.2, label="exact")
right.set(title="A rare allele, dt = 0.01", xlabel="time", ylabel="mean frequency")
right.legend(ncols=2, loc="upper left")
right.set_ylim(0, 0.34)
figure.savefig("boundary.png", dpi=90)
