"""Local adaptation.

An allele that is favoured in Europe alone, against the F_ST that drift gives.
Needs the extras plot and demes. Writes local_adaptation.png into the current folder.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import wfcore as wf

HISTORY = Path(__file__).with_name("out_of_africa.yaml")
X0, ADVANTAGE = 0.2, 0.01

neutral = wf.Metapopulation.from_demes(HISTORY)
favoured = wf.Metapopulation.from_demes(HISTORY, selection={"CEU": ADVANTAGE})


def fst(model: wf.Metapopulation) -> np.ndarray:
    """Between CEU and CHB, at loci whose minor allele is above 5% in the two together."""
    p, q = wf.simulate(model, x0=X0, keep=["CEU", "CHB"], paths=200_000, rng=1).final.T
    common = abs(p + q - 1) < 0.9
    p, q = p[common], q[common]
    return (p - q) ** 2 / (p * (1 - q) + q * (1 - p))


figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")

split = favoured.duration - 848
times = np.union1d(np.linspace(favoured.duration - 2000, favoured.duration, 201), split)
run = wf.simulate(favoured, x0=X0, save_at=times, keep=["OOA", "CEU", "CHB"], paths=12, rng=1)
run.plot(left).set(xlabel="generation", ylabel="allele frequency", title="Favoured in CEU")
left.locator_params("x", nbins=5)

drifting, selected = fst(neutral), fst(favoured)
cutoff = np.quantile(drifting, 0.99)
found = f"{np.mean(selected > cutoff):.0%} of favoured alleles stand out"
print(f"99% of neutral loci have an F_ST below {cutoff:.2f}; {found}")
for name, values, colour in (("neutral", drifting, "0.5"), ("favoured", selected, "C1")):
    right.hist(values, 50, range=(0, 1), density=True, color=colour, alpha=0.6, label=name)
right.axvline(cutoff, color="k", ls="--", lw=1, label="99% of neutral loci")
right.set(xlabel="$F_{ST}$ between CEU and CHB", ylabel="density", yscale="log", title=found)
right.set_ylim(top=300)
right.legend()
figure.savefig("local_adaptation.png", dpi=100)
