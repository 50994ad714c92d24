"""Philox, the normals made from it, and the promises about seeds."""

import mpmath
import numpy as np
import pytest
from helpers import Z, assert_mean
from scipy import stats

import wfcore as wf
from wfcore import _kernels, _random
from wfcore.presets import SET_I

pytestmark = pytest.mark.usefixtures("isa")
WORD = 2**32 - 1


def philox(counter, key):
    """Philox4x32-10 as its authors define it, for numbers or arrays of uint64."""
    (c0, c1, c2, c3), (k0, k1) = counter, key
    for _ in range(10):
        p0, p1 = 0xD2511F53 * c0, 0xCD9E8D57 * c2
        c0, c1, c2, c3 = p1 >> 32 ^ c1 ^ k0, p1 & WORD, p0 >> 32 ^ c3 ^ k1, p0 & WORD
        k0, k1 = (k0 + 0x9E3779B9) & WORD, (k1 + 0xBB67AE85) & WORD
    return c0, c1, c2, c3


def inverse_philox(output, key):
    """The counter that gives these words."""
    c0, c1, c2, c3 = output
    for turn in reversed(range(10)):
        k0, k1 = (key[0] + turn * 0x9E3779B9) & WORD, (key[1] + turn * 0xBB67AE85) & WORD
        b0, b2 = c3 * pow(0xD2511F53, -1, 2**32) & WORD, c1 * pow(0xCD9E8D57, -1, 2**32) & WORD
        c0, c1, c2, c3 = b0, c0 ^ 0xCD9E8D57 * b2 >> 32 ^ k0, b2, c2 ^ 0xD2511F53 * b0 >> 32 ^ k1
    return c0, c1, c2, c3


def single_twin(key, path, draw):
    """The float32 stream as its definition has it, in float64: the normals and their radii."""
    path, draw = np.broadcast_arrays(np.asarray(path, np.uint64), np.asarray(draw, np.uint64))

    def two_words(index):
        c = philox((index >> 32, path & WORD, path >> 32, index & WORD), (key & WORD, key >> 32))
        return np.where(draw & 2, c[1], c[0]), np.where(draw & 2, c[3], c[2])

    (first, second), (high, low) = (two_words(draw >> 2 | tag << 61) for tag in (2, 3))
    u, again = first % 2**31 / 2**31, (high % 2**31 + (low % 2**31 + 0.5) / 2**31) / 2**43
    radius = np.sqrt(-2 * np.log(np.where(u < 2**-12, again, u).astype(np.float32).astype(float)))
    angle = np.pi * second.astype(np.int32) / 2**32
    turned = np.where(draw & 1, np.sin(angle), np.cos(angle))
    return np.where(first >> 31, -radius, radius) * turned, radius


@pytest.fixture(params=_random.NORMALS)
def precision(request):
    return request.param


def normals(precision, key=1, paths=2048, draws=2048):
    return _random.normals(key, np.arange(paths), 0, draws, 1, precision == "float32")[:, 0]


def words(text):
    return tuple(int(word, 16) for word in text.split())


@pytest.mark.parametrize(
    ("counter", "key", "answer"),
    [
        ("0 0 0 0", "0 0", "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
        ("ffffffff " * 4, "ffffffff " * 2, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
        (
            "243f6a88 85a308d3 13198a2e 03707344",
            "a4093822 299f31d0",
            "d16cfe09 94fdcceb 5001e420 24126ea1",
        ),
    ],
)
def test_known_answers(counter, key, answer):
    c, k = words(counter), words(key)
    first, second = _kernels.loop.random_bits(
        k[1] << 32 | k[0], c[0] << 32 | c[3], c[2] << 32 | c[1]
    )
    assert (first & WORD, first >> 32, second & WORD, second >> 32) == words(answer)
    assert philox(c, k) == words(answer)


@pytest.mark.parametrize("first_draw", [0, 5, 2**33 - 9])
@pytest.mark.parametrize("first_path", [0, 2**32 - 5])
def test_normals_are_box_muller_in_full_precision(first_draw, first_path):
    key, paths = 0x0123456789ABCDEF, first_path + np.arange(11)
    drawn = _random.normals(key, paths, first_draw, first_draw + 30, 1)[:, 0]
    for (row, column), value in np.ndenumerate(drawn):
        (pair, odd), path = divmod(first_draw + row, 2), int(paths[column])
        c = philox((pair >> 32, path & WORD, path >> 32, pair & WORD), (key & WORD, key >> 32))
        with mpmath.workdps(30):
            u = (mpmath.mpf((c[1] << 32 | c[0]) % 2**52) + 0.5) / 2**52
            turn = mpmath.mpf((c[3] << 32 | c[2]) % 2**52) / 2**52 - 0.5
            radius = mpmath.sqrt(-2 * mpmath.log(u)) * (-1) ** (c[3] >> 31)
            expected = radius * (mpmath.sinpi if odd else mpmath.cospi)(turn)
        assert abs(value - expected) < 1e-15 * abs(radius)


@pytest.mark.parametrize("first_draw", [0, 7, 2**34 - 9])
@pytest.mark.parametrize("first_path", [0, 2**32 - 5])
def test_float32_normals_are_box_muller_in_single_precision(first_draw, first_path):
    key, paths, draws = 0x0123456789ABCDEF, first_path + np.arange(203), first_draw + np.arange(500)
    drawn = _random.normals(key, paths, first_draw, first_draw + len(draws), 1, True)[:, 0]
    expected, radius = single_twin(key, paths, draws[:, None])
    assert np.any(radius**2 > 24 * np.log(2))  # some took the second pass
    assert np.all(np.abs(drawn - expected) <= 6e-7 * radius)


@pytest.mark.parametrize(("high", "low", "beyond"), [(3, 2**30, 7.4), (0, 2**21, 8.5), (0, 0, 10)])
def test_float32_normals_reach_the_far_tail(high, low, beyond):
    """No search would find them, so the generator is run backwards from a tiny uniform."""
    free = np.random.default_rng(0).integers(2**32, size=(2, 2**19), dtype=np.uint64)
    c = inverse_philox((0 * free[0] + high, free[0], 0 * free[0] + low, free[1]), (5, 0))
    second_pass = (c[0] >> 29 == 3) & (c[2] >> 31 == 0)
    path, quad = (c[2] << 32 | c[1])[second_pass], ((c[0] << 32 | c[3]) % 2**61)[second_pass]
    far = single_twin(5, path, 4 * quad)[1] > beyond
    assert far.any()
    for p, draw in zip(path[far].tolist(), (4 * quad[far]).tolist(), strict=True):
        for paths in ([p], [p, p ^ 1]):
            pair = _random.normals(5, np.array(paths), draw, draw + 2, 1, True)[:, 0, 0]
            assert np.hypot(*pair) > beyond
            np.testing.assert_allclose(pair, single_twin(5, p, [draw, draw + 1])[0], atol=6e-6)


def test_a_normal_has_the_same_bits_however_it_is_reached(precision):
    single, whole = precision == "float32", normals(precision, paths=150, draws=1000)
    for path in range(150):  # alone, its draws fill the lanes
        alone = _random.normals(1, np.array([path]), path, 1000, 1, single)
        np.testing.assert_array_equal(alone[:, 0, 0], whole[path:, path])
    for begin, count in enumerate(range(1, 40)):
        part = _random.normals(1, np.arange(begin, 150), begin, begin + count, 1, single)
        np.testing.assert_array_equal(part[:, 0], whole[begin : begin + count, begin:])


@pytest.mark.many_draws
def test_moments(precision):
    z = normals(precision).ravel()
    power = np.ones_like(z)
    for expected in (0, 1, 0, 3, 0, 15):
        power *= z
        assert_mean(power, expected)


@pytest.mark.many_draws
def test_shape_and_tails(precision):
    limits, counts, total = np.array([1, 2, 3, 4, 4.5, 5]), 0, 8 * 2048**2
    for key in range(8):
        z = normals(precision, key).ravel()
        far = z[np.abs(z) > 1]
        counts += np.array([[np.sum(sign * far > limit) for limit in limits] for sign in (1, -1)])
    expected = total * stats.norm.sf(limits)
    assert np.all(np.abs(counts - expected) < Z * np.sqrt(expected))
    assert stats.kstest(z[: 10**6], "norm").pvalue > 1e-3


@pytest.mark.parametrize("lag", [1, 2, 3, 4, 8, 128])
@pytest.mark.parametrize("axis", [0, 1], ids=["steps", "paths"])
@pytest.mark.many_draws
def test_independence_within_a_run(precision, axis, lag):
    z = np.moveaxis(normals(precision, draws=1024, paths=1024), axis, 0)
    assert_independent(z[lag:], z[:-lag])


@pytest.mark.parametrize("keys", [(0, 1), (1, 2), (5, 5 + 2**32), (0, 2**63)])
@pytest.mark.many_draws
def test_independence_across_keys(precision, keys):
    assert_independent(*(normals(precision, key, 1024, 1024) for key in keys))


@pytest.mark.many_draws
def test_the_two_precisions_are_independent():
    double, single = (normals(precision, 1, 1024, 1024) for precision in _random.NORMALS)
    assert_independent(double, single)
    assert_independent(double[::2][:256], single[::4])  # at the same count of counters


def assert_independent(a, b):
    assert_mean((a * b).ravel(), 0)
    assert_mean(((a * a - 1) * (b * b - 1)).ravel(), 0)


@pytest.mark.many_draws
def test_crossing_uniforms_are_uniform_and_apart_from_the_normals(precision):
    u = _random.Draws(3, np.arange(200_000), 0).uniforms()
    assert min(stats.kstest(row, "uniform").pvalue for row in u) > 1e-3
    assert_independent(*stats.norm.ppf(u))
    assert_independent(stats.norm.ppf(u[0]), normals(precision, 3, 200_000, 1)[0])


@pytest.mark.parametrize("seed", [0, 1, 42, 2**32, 2**64 - 1, 2**100])
def test_every_form_of_a_seed_gives_one_stream(seed):
    forms = (seed, np.random.SeedSequence(seed), np.random.PCG64(seed), np.random.default_rng(seed))
    assert len({wf.simulate(SET_I, rng=form).final[0] for form in forms}) == 1


def test_a_generator_moves_on():
    rng = np.random.default_rng(0)
    assert wf.simulate(SET_I, rng=rng).final != wf.simulate(SET_I, rng=rng).final


def test_the_stored_stream():
    """A change here changes users' results. See "Seeds" in docs/architecture.md."""
    run = wf.simulate(SET_I, paths=3, dt=0.125, rng=42)
    np.testing.assert_allclose(
        run.final, [0.32021525282916524, 0.2512271245891683, 0.38072926907811516], rtol=1e-13
    )
