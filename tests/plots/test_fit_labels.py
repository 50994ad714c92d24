"""Users' names stay text in the pictures of fits."""

import pytest

import wfcore as wf

Figure = pytest.importorskip("matplotlib.figure").Figure
NAMES = [r"$\nonsense$", "_hidden"]


@pytest.mark.parametrize("kind", ["profile", "surface"])
def test_parameters_label_the_axes_as_typed(kind):
    def model(**values):
        selection, dominance = (values[name] for name in NAMES)
        return wf.WrightFisher.from_population(200, selection=selection, dominance=dominance)

    data = wf.Samples([0, 40], [4, 15], 40)
    found = wf.fit(model, data, dict(zip(NAMES, [(0, 0.2), (0, 1)], strict=True)))
    ax = found.plot(Figure().add_subplot(), kind=kind)
    ax.figure.draw_without_rendering()  # a formula that cannot be parsed would raise
    assert ax.get_xlabel() == NAMES[0]
    assert kind == "profile" or ax.get_ylabel() == NAMES[1]


def test_replicates_and_the_locus_are_named_as_typed():
    data = wf.Samples([0, 40], [[4, 15], [5, 12]], 40, loci=NAMES[:1], replicates=NAMES)
    ax = data.plot(Figure().add_subplot())
    ax.figure.draw_without_rendering()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == NAMES
    assert ax.get_title() == NAMES[0]
