"""Run the benchmarks, or some of them, and print Markdown tables.

`python -m bench against OTHER` compares this checkout with another instead.
"""

import argparse
import sys
import warnings

import wfcore as wf
from bench import (
    accuracy,
    against,
    ancient,
    calibration,
    channels,
    demography,
    fields,
    kernels,
    laws,
    limits,
    membrane,
    peers,
    recordings,
    replicates,
    scan,
    searches,
    shapes,
    single_channels,
    sizes,
    steps,
)

SECTIONS = {
    section.__name__.replace("_", "-"): section
    for section in (
        *(kernels.schemes, kernels.threads, kernels.matched, kernels.edges),
        *(kernels.exact, kernels.floor),
        *(shapes.shapes, shapes.memory, shapes.reproduce, sizes.tenfold),
        *(fields.population, fields.population_gap),
        *(channels.channels, channels.stiff_channels, channels.channel_distribution),
        single_channels.single_channel,
        *(recordings.currents, recordings.current_coverage),
        *(laws.distribution_errors, laws.conditioned, laws.likelihood),
        *(membrane.membrane, membrane.firing),
        *(accuracy.errors, accuracy.time_to_accuracy, limits.hitting),
        *(demography.out_of_africa, demography.many_demes),
        *(demography.deme_errors, demography.catalogue),
        *(steps.step_cost, steps.default_step),
        *(scan.scan, scan.million_loci, replicates.replicates, ancient.ancient_genome),
        *(calibration.coverage, calibration.calibration),
        *(calibration.calibration_tail, calibration.admixture),
        searches.searches,
        peers.peers,
        peers.float32,
    )
}


def main() -> None:
    if sys.argv[1:2] == ["against"]:
        return against.main(sys.argv[2:])

    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
    names = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(names) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()!r}")

    warnings.simplefilter("ignore", wf.BiasWarning)
    wf.show_config()
    for name in names:
        SECTIONS[name]()


if __name__ == "__main__":
    main()
