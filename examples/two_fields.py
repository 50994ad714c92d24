"""Genetics and electrophysiology side by side.

The picture of the README: selection on an allele of horses, and a patch that fires by noise.
Writes two_fields.png into the current folder.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import wfcore as wf

data = wf.Samples.read(Path(__file__).with_name("horses.csv"), ago=True, generation_time=5)


def horses(s: float) -> wf.WrightFisher:
    return wf.WrightFisher.from_population(2500, selection=s, mutation=(1e-6, 1e-6))


fit = wf.fit(horses, data["MC1R"], bounds={"s": (-0.02, 0.02)}, null={"s": 0})
run = wf.simulate(wf.presets.hh_membrane(area=10), save_at=np.arange(0, 200, 0.05), rng=1)
print(fit, run.spikes[0])

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
fit.plot(left, kind="data")
left.set(title="The chestnut allele in ancient horses", xlabel="generations since 20,000 years ago")
run.plot(right, kind="paths")
right.set(title="A patch of 10 µm² with no input", xlabel="ms", ylabel="mV")
figure.savefig("two_fields.png", dpi=90)
