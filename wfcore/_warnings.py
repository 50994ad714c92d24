"""The warning of bias, which runs and theory both issue."""


class BiasWarning(UserWarning):
    """The warning that a result does not have the law of its model.

    A run issues at most one, which lists every cause with its remedy: a scheme that clamped or that
    solves another equation, a step too large for the model's rates, dropped paths, or a diffusion
    that is a poor approximation of its population.

    Examples
    --------
    To make any bias an error:

    >>> import warnings
    >>> import wfcore as wf
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", wf.BiasWarning)
    ...     wf.simulate(wf.presets.SET_II, scheme="perturbed-sd")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    wfcore._warnings.BiasWarning: scheme 'perturbed-sd' adds the drift ...
    """
