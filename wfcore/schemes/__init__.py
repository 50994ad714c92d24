"""How one step is taken.

A `Scheme` (`base`) is what a user names. For a given model it yields a `Method` (`method`), which
is the step itself, and the method has a step policy (`stepping`), which chooses the step size and
reports bias. Each scheme has a file with its formula, conditions, coefficients and NumPy step.
`registry` adds selection and stop levels to a method.
"""
