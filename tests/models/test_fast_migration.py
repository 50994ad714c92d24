"""Migration that is not small is simulated as it is stated, or warned of."""

import demes
import numpy as np
import pytest

import wfcore as wf

X0 = {"A": 1, "B": 0}


def episode(rate, generations):
    builder = demes.Builder(defaults={"epoch": {"start_size": 1e9}})
    builder.add_deme("A")
    builder.add_deme("B")
    builder.add_migration(source="A", dest="B", rate=rate, start_time=5 + generations, end_time=5)
    return wf.Metapopulation.from_demes(builder.resolve(), start=100)


@pytest.mark.parametrize(
    ("rate", "generations", "message"),
    [(0.5, 1, "moves 0.393 and not 0.5 "), (0.2, 10, "moves 0.865 and not 0.893 ")],
)
def test_a_brief_episode_is_named_and_the_chain_has_it(rate, generations, message):
    model = episode(rate, generations)
    for call in (model.mean, model.covariance, lambda x0, t: wf.simulate(model, x0=x0, rng=1)):
        with pytest.warns(wf.BiasWarning, match=f"into deme 'B'.*{message}.*chain"):
            call(X0, 100)
    moved = wf.simulate(model, x0=X0, scheme="chain", rng=1).final[0, 1]
    assert moved == pytest.approx(1 - (1 - rate) ** generations, abs=2e-4)


def test_a_save_soon_after_lasting_migration_begins_is_named():
    deme = wf.WrightFisher.from_population(1e6)
    model = wf.Metapopulation({"A": deme, "B": deme}, {("A", "B"): 0.3})
    with pytest.warns(wf.BiasWarning, match="by time 2,"):
        wf.summarize(model, x0=X0, save_at=[2, 100])
    assert model.mean(X0, 100)[1] == pytest.approx(1 - 0.7**100)


def test_slow_migration_and_other_units_of_time_do_not_warn():
    assert episode(0.01, 1).mean(X0, 100)[1] == pytest.approx(0.01, rel=0.01)
    assert episode(0.5, 1).mean(X0, 50)[1] == 0  # before it happens
    scaled = wf.Metapopulation(dict.fromkeys("AB", wf.WrightFisher(0, 0, 1)), {("A", "B"): 0.5})
    assert scaled.mean(X0, 1)[1] == pytest.approx(1 - np.exp(-0.5))
