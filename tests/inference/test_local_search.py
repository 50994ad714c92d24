"""The local search, on functions whose answers are known and against direct searches."""

import numpy as np
import pytest
from scipy import optimize, stats

from wfcore.engine.parallel import Workers
from wfcore.inference.objectives.base import Objective
from wfcore.inference.optimizers.bounds import checked_bounds
from wfcore.inference.optimizers.search import Search, warn_of_doubts

Z = stats.norm.ppf(0.975)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class Formula(Objective):
    """The same function of a vector for each row."""

    def __init__(self, function, rows=1):
        self.function, self.rows, self.calls = function, rows, []

    def __len__(self):
        return self.rows

    def subset(self, key):
        return np.arange(self.rows)[key], Formula(self.function)

    def describe(self, rows=None):
        return f"{rows} rows"

    def evaluate(self, points, wanted, workers, collect):
        self.calls.append(len(points))
        for point, rows in zip(points, wanted.T, strict=True):
            collect(np.full(rows.sum(), self.function(np.array([point[k] for k in sorted(point)]))))


def search(function, bounds, guess=(), null=None, rows=1, seed=0):
    """The maximum, the estimates with their ends as (3, parameters), and more by name."""
    names = "abcdefghijkl"[: len(bounds)]
    ranges = checked_bounds(dict(zip(names, bounds, strict=True)))
    question = Search(ranges, null or {}, 0.95, dict(zip(names, guess, strict=False)), seed)
    objective, done = Formula(function, rows), []
    optimum = question.run(objective, Workers(), done.append)
    assert sum(done) == pytest.approx(rows)
    warn_of_doubts(objective, optimum)
    cube = np.array(optimum.estimates[1:])[:, 0]
    table = np.transpose([limits.at(u) for limits, u in zip(ranges.values(), cube.T, strict=True)])
    more = {"calls": objective.calls, "null": optimum.under_null[0]}
    more["profile"] = lambda *kept: question.profile(objective, optimum, list(kept))
    return optimum.estimates.maximum[0], table, more


def normal(centre, sd, correlation):
    n = len(centre)
    precision = np.linalg.inv((correlation + (1 - correlation) * np.eye(n)) * np.outer(sd, sd))
    return lambda x: -(x - centre) @ precision @ (x - centre) / 2


@pytest.mark.parametrize("guessed", [True, False])
@pytest.mark.parametrize("unit", [1, 1e-9])
def test_nine_correlated_rates_with_narrow_intervals(unit, guessed):
    centre, sd = np.geomspace(1e-3, 1e3, 9) * unit, np.geomspace(1e-4, 1e-2, 9)
    height = normal(np.log(centre), sd, 0.999)
    guess = centre * 3.0 ** (-1) ** np.arange(9) if guessed else ()
    bounds = [(1e-5 * unit, 1e5 * unit)] * 9
    top, table, more = search(lambda x: 1e6 + height(np.log(x)), bounds, guess)
    assert top == pytest.approx(1e6, abs=0.002, rel=0)
    assert np.abs(np.log(table / centre) / sd - [[0], [-Z], [Z]]).max() < 0.02
    assert sum(more["calls"]) < (600 if guessed else 1200)
    assert 9 in more["calls"] or 8 in more["calls"]  # a gradient's points come together


@pytest.mark.parametrize("seed", range(3))
def test_a_sum_of_exponentials_against_least_squares(seed):
    t, truth = np.geomspace(1e-3, 30, 300), np.array([5, 80, 2, 6, 1, 0.4, 0.5])
    rng = np.random.default_rng(seed)

    def curve(x):
        return x[:6:2] @ np.exp(-np.outer(x[1:6:2], t)) + x[6]

    y = curve(truth) + 0.003 * rng.standard_normal(len(t))

    def direct(start, held, value):
        def residuals(x):
            return (curve(np.insert(x, held, value)) - y) / 0.003

        return -optimize.least_squares(residuals, np.delete(start, held)).cost

    guess = truth * 3.0 ** rng.choice([-1, 1], 7)
    top, table, more = search(
        lambda x: -(((curve(x) - y) / 0.003) ** 2).sum() / 2, [(1e-3, 1e4)] * 7, guess, {"g": 0.501}
    )
    assert top == pytest.approx(direct(truth, [], []), abs=0.002)
    assert more["null"] == pytest.approx(direct(truth, 6, 0.501), abs=0.005)
    # The terms may have changed places, so these start from the estimate.
    ends = [direct(table[0], k, end) for k in range(7) for end in table[1:, k]]
    assert ends == pytest.approx([top - Z**2 / 2] * 14, abs=0.01)
    assert sum(more["calls"]) < 2500


def test_a_curved_ridge_has_skewed_intervals():
    def height(x):  # a is standard normal, and so are log(b) − a²/2 and c − a
        return -(x[0] ** 2 + (np.log(x[1]) - x[0] ** 2 / 2) ** 2 + (x[2] - x[0]) ** 2) / 2

    top, table, _ = search(height, [(-9, 9), (1e-3, 1e3), (-9, 9)])
    assert top == pytest.approx(0, abs=0.002)
    assert table[1:, [0, 2]] == pytest.approx(np.outer([-Z, Z], [1, 2**0.5]), abs=0.01)
    assert np.log(table[1:, 1]) == pytest.approx([-Z, (Z**2 + 1) / 2], abs=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_small_jumps_do_not_mislead(seed):
    centre, sd = np.array([0.3, 0.5, 0.6, 0.4]), np.array([0.01, 0.05, 0.002, 0.1])
    height = normal(centre, sd, 0.9)
    top, table, _ = search(
        lambda x: height(x) + 1e-3 * (x.sum() * 997 % 1), [(0, 1)] * 4, seed=seed
    )
    assert top == pytest.approx(0, abs=0.003)
    assert np.abs((table - centre) / sd - [[0], [-Z], [Z]]).max() < 0.06


@pytest.mark.parametrize(
    ("function", "top", "answer"),
    [
        (lambda x: -20 * abs(x - 0.37), 0, (0.37, 0.274, 0.466)),
        (lambda x: min(3 * (x - 0.7), 300 * (0.7 - x)), 0, (0.7, 0.06, 0.706)),
        (lambda x: -10 * x, 0, (0, 0, 0.192)),
        (lambda x: -np.exp(20 * (0.1 - x)) * Z**2 / 2, 0, (1, 0.1, 1)),
        (lambda x: 10 * x if x < 0.6 else -np.inf, 6, (0.6, 0.408, 0.6)),
        (lambda x: -200 * (x - 0.2) ** 2 if x < 0.25 else -np.inf, 0, (0.2, 0.102, 0.25)),
        (lambda x: 1.5 * (x > 0.5) - 200 * (abs(x - 0.5) - 0.3) ** 2, 1.5, (0.8, 0.154, 0.898)),
    ],
    ids=["kink", "lopsided kink", "bound", "plateau", "cliff", "wall", "two peaks"],
)
def test_awkward_shapes_beside_two_parameters_that_follow(function, top, answer):
    def height(x):
        return function(x[0]) - 200 * (x[1] - x[0]) ** 2 - 50 * (x[2] + x[1]) ** 2

    found, table, _ = search(height, [(0, 1), (-1, 2), (-3, 2)])
    assert found == pytest.approx(top, abs=0.005)
    assert table[:, 0] == pytest.approx(answer, abs=0.005)
    assert answer[0] not in (0, 1) or table[0, 0] == answer[0]


def test_a_maximum_on_a_bound_of_a_thin_ridge():
    sd = np.full(4, 0.01)
    top, table, _ = search(normal(np.array([1.01, 0.5, 0.5, 0.5]), sd, 0.999), [(0, 1)] * 4)
    assert top == pytest.approx(-0.5, abs=0.002)
    assert table[0, 0] == table[2, 0] == 1
    assert table[0, 1:] == pytest.approx(0.5 - 0.00999, abs=3e-5)
    assert table[1, 0] == pytest.approx(1.01 - 0.01 * np.hypot(1, Z), abs=1e-4)


def test_parameters_that_make_no_difference_warn_once():
    def height(x):  # c is unused, and only the product of a and b matters
        return -1e4 * np.log(x[0] * x[1]) ** 2 - 200 * (x[3] - 0.5) ** 2

    with pytest.warns(UserWarning, match="for 2 rows, the data do not determine a, b, c:") as seen:
        _, table, _ = search(height, [(0.01, 100), (0.01, 100), (0, 1), (0, 1)], rows=2)
    assert len(seen) == 1
    assert table[0] == pytest.approx([np.nan] * 3 + [0.5], abs=0.002, nan_ok=True)
    assert table[1:, :3].tolist() == [[0.01, 0.01, 0], [100, 100, 1]]


def test_starts_that_disagree_warn_and_a_guess_is_followed():
    def height(x):
        return 10 * np.cos(8 * np.pi * x).sum() + x @ [1, 2.3, 5.1]

    with pytest.warns(UserWarning, match="^the starts of the search disagree"):
        search(height, [(0.1, 0.9)] * 3)
    assert search(height, [(0.1, 0.9)] * 3, [0.7] * 3)[1][0] == pytest.approx(0.75, abs=0.002)


def test_impossible_data_and_an_impossible_guess():
    with pytest.warns(UserWarning, match="cannot happen") as seen:
        top, table, more = search(lambda x: -np.inf, [(0, 1)] * 4, null={"a": 0})
    assert top == more["null"] == -np.inf and np.isnan(table[0]).all() and len(seen) == 1
    height = normal(np.full(3, 0.9), np.full(3, 0.01), 0.5)
    _, table, _ = search(lambda x: height(x) if x[0] > 0.8 else -np.inf, [(0, 1)] * 3, [0.1] * 3)
    assert table[0] == pytest.approx(0.9, abs=3e-4)


def test_the_plotted_profile_and_surface_are_the_marginal_ones():
    centre, sd = np.array([0.3, 0.5, 0.6, 0.4]), np.array([0.01, 0.05, 0.002, 0.02])
    _, _, more = search(normal(centre, sd, 0.95), [(0, 1)] * 4)
    [b], heights = more["profile"]("b")
    assert heights == pytest.approx(-(((b - 0.5) / 0.05) ** 2) / 2, abs=0.01)
    assert heights[[0, -1]].max() < -8
    (c, a), heights = more["profile"]("c", "a")
    pair = normal(centre[[2, 0]], sd[[2, 0]], 0.95)
    exact = [[pair(np.array([x, y])) for y in a[::9]] for x in c[::9]]
    assert heights[::9, ::9] == pytest.approx(np.array(exact), abs=0.02)


def test_a_profile_follows_a_parameter_from_one_bound_to_the_other():
    def height(x):  # c is best at 1 near the peak, and at 0 where a is above 1
        return -(x[0] ** 2 + x[1] ** 2) / 2 + (1 - x[2]) * (x[0] - 1) - 9 * x[2] * (1 - x[2])

    _, table, _ = search(height, [(-9, 9), (-9, 9), (0, 1)], [0.5, 0.5, 0.9])
    assert table[:, 0] == pytest.approx([0, -Z, 1 + (Z**2 - 1) ** 0.5], abs=0.02)
