"""Spontaneous firing.

A Hodgkin-Huxley patch with no input fires by the noise of its channels, unless it is large.
Writes spontaneous_firing.png into the current folder.
"""

import matplotlib.pyplot as plt
import numpy as np

import wfcore as wf

AREAS = np.geomspace(0.1, 400, 12)  # µm²
PATHS, SETTLING, KEPT = 32, 100, 1000  # the last two in ms

rates = np.empty((len(AREAS), PATHS))
for k, area in enumerate(AREAS):
    run = wf.simulate(wf.presets.hh_membrane(area), t_end=SETTLING + KEPT, paths=PATHS, rng=k)
    rates[k] = [1000 * np.sum(times > SETTLING) / KEPT for times in run.spikes]
    print(f"{area:6.1f} µm²: {rates[k].mean():4.1f} Hz")

figure, axes = plt.subplot_mosaic("AB;AC", figsize=(9, 3.8), layout="constrained")
errors = rates.std(axis=1, ddof=1) / np.sqrt(PATHS)
axes["A"].errorbar(AREAS, rates.mean(axis=1), 2 * errors, fmt="o-", markersize=4)
axes["A"].set(xscale="log", xlabel="area (µm²)", ylabel="rate (Hz)", title="Spontaneous firing")
for ax, area in ((axes["B"], 1), (axes["C"], 100)):
    run = wf.simulate(wf.presets.hh_membrane(area), save_at=np.linspace(0, 300, 3001), rng=1)
    ax.plot(run.t, run.voltage[0], lw=0.8)
    ax.set(ylim=(-85, 55), ylabel="voltage (mV)", title=f"{area} µm²")
axes["C"].set_xlabel("time (ms)")
figure.savefig("spontaneous_firing.png", dpi=100)
