"""Selection in ancient horses.

Fits two coat colour alleles, from the counts of Ludwig and others (2009) to a figure.
Writes horses.png into the current folder.
"""

from pathlib import Path

import matplotlib.pyplot as plt

import wfcore as wf

data = wf.Samples.read(Path(__file__).with_name("horses.csv"), ago=True, generation_time=5)


def horses(s: float, heterozygote: float | None = None) -> wf.WrightFisher:
    return wf.WrightFisher.from_population(
        2500, selection=s, heterozygote=heterozygote, mutation=(1e-6, 1e-6)
    )


additive = wf.fit(horses, data["MC1R"], {"s": (-0.02, 0.02)}, null={"s": 0})
bounds = {"heterozygote": (-0.005, 0.025), "s": (-0.01, 0.01)}
general = wf.fit(horses, data["ASIP"], bounds, null={"heterozygote": 0, "s": 0})

figure, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
for found, (left, right) in zip((additive, general), axes, strict=True):
    print(found)
    found.plot(left, kind="data").set_xlabel("generations since 20,000 years ago")
    found.plot(right)
figure.savefig("horses.png", dpi=90)
