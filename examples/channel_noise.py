"""Counting channels from the noise of their current.

For N potassium channels that each carry a current i, the variance across sweeps is
i·mean − mean²/N.
Writes channel_noise.png into the current folder.
"""

import matplotlib.pyplot as plt
import numpy as np

import wfcore as wf

COUNT, CONDUCTANCE, REVERSAL, VOLTAGE = 300, 0.02, -77, 70  # nS and mV, so currents are in pA

model = wf.presets.hh_potassium(COUNT).clamp(wf.Protocol([0], [VOLTAGE], holding=-90))
run = wf.simulate(model, t_end=6, save_at=np.linspace(0, 6, 121), paths=5000, rng=1)
current = run.current(COUNT * CONDUCTANCE, REVERSAL)

mean, variance = current.mean(axis=0), current.var(axis=0, ddof=1)
(single, inverse_count), *_ = np.linalg.lstsq(np.stack([mean, -(mean**2)], axis=1), variance, None)
print(f"channels: {1 / inverse_count:.0f} (true {COUNT})")
print(f"single current: {single:.2f} pA (true {CONDUCTANCE * (VOLTAGE - REVERSAL):.2f})")
assert abs(1 / inverse_count / COUNT - 1) < 0.05

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
left.plot(run.t, current[:10].T, color="C0", lw=0.7, alpha=0.6)
left.set(xlabel="time (ms)", ylabel="current (pA)", title=f"10 of {len(current):,} sweeps")
right.plot(mean, variance, ".", label="simulated")
right.plot(mean, single * mean - inverse_count * mean**2, "k", label=f"N = {1 / inverse_count:.0f}")
right.set(xlabel="mean (pA)", ylabel="variance (pA²)", title="Variance against mean")
right.legend()
figure.savefig("channel_noise.png", dpi=100)
