"""The likelihood of observations over time, as a hidden Markov model (HMM).

The hidden state is the allele's frequency on the nodes of a grid. Transition matrices come from
`wfcore.theory.diffusion.grid`, and emission probabilities from the data. The likelihood is the
backward pass, integrated over the distribution of the first frequency.

::

    priors       the distribution of the first frequency, on nodes
    time_steps   the times at which the hidden state is kept
    hmm          from a model and the sampling times to the HMM's stages
    backward     the backward pass, scaled or in log space
    patterns     the distinct observations at each time, and tables of their emissions
    shared_ends  a special case for speed: loci that begin or end with the same observations
    compiled     the same pass as a kernel, for long series of calls or genotype likelihoods
    compiled_hmm the HMM as that kernel reads it
    evaluation   all of these together, for one model and a block of loci

A recorded current has another likelihood, by the Kalman filter of `kalman`.
"""
