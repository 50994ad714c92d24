"""The scheme "chain": the process of whole copies or channels that a diffusion approximates."""

from wfcore.models.base import Model, Proportions
from wfcore.models.channels.clamped import ClampedChannel
from wfcore.models.populations.structure import Structure
from wfcore.schemes.base import Builtin
from wfcore.schemes.channels.chain import MultinomialChannels
from wfcore.schemes.method import Method
from wfcore.schemes.populations.deme_chain import DemeGenerations
from wfcore.schemes.populations.generation import Generations


class Chain(Builtin):
    """The discrete process of whole copies or channels, drawn exactly: ``"chain"``.

    A model that was made from a population, and its epochs and demes, take one generation a step:
    selection, mutation, migration, and a binomial draw of the copies. All times must be whole
    generations, but those of a Demes history go to the nearest.

    A clamped channel goes from one save time to the next in one draw, however stiff it is. A start
    that is not whole channels is rounded at random, without bias.

    The scheme takes no `dW`.

    Examples
    --------
    >>> import wfcore as wf
    >>> model = wf.WrightFisher.from_population(2)  # four copies
    >>> run = wf.simulate(model, scheme=wf.Chain(), x0=0.5, t_end=1, paths=1000, rng=1)
    >>> sorted(set(run.final.tolist()))
    [0.0, 0.25, 0.5, 0.75, 1.0]
    """

    name = "chain"

    def _choose(self, model: Model, one_sweep: bool) -> Method:
        if isinstance(model, ClampedChannel):
            return MultinomialChannels(model)
        if isinstance(model, Proportions) and not model.states:
            return Generations()
        if isinstance(model, Structure):
            return DemeGenerations(model, compact=True)
        raise ValueError(
            "scheme 'chain' needs a model of one allele that was made by from_population or "
            "from_demes, or a clamped Channel; leave scheme out"
        )
