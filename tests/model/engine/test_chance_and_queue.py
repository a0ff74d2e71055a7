import numba
import numpy as np
import pytest
from scipy import stats

from cascadefit.model.runtime import chance, event_queue
from cascadefit.model.state.store import Store


@numba.njit
def draws(key, mean, count):
    out = np.empty((count, 5))
    for index in range(count):
        derived = chance.derive(key, index)
        out[index, 0] = chance.uniform(key, index)
        out[index, 1] = chance.poisson(derived, mean)
        out[index, 2] = chance.geometric(key, index, mean)
        out[index, 3], out[index, 4] = chance.pick(chance.advance(derived), 7)
    return out


@numba.njit
def lots_of(room, key, largest):
    return chance.draws_below(room, key, largest).copy()


def lottery(key, largest, slots=500):
    room = chance.LowDraws(np.zeros(slots + 1, chance.LOW_DRAW), np.zeros(slots, bool))
    return lots_of(room, key, largest)


def test_draws_are_those_of_wyrand_and_are_uniform():
    compiled = draws(12345, 3.0, 20_000)
    assert np.array_equal(compiled[:, 0], chance.uniforms(12345, np.arange(20_000)))
    state = 12345
    for draw in compiled[:50, 0]:
        state = (state + 0xA0761D6478BD642F) % 2**64
        high, low = divmod(state * (state ^ 0xE7037ED1A0B428DB), 2**64)
        assert draw == ((high ^ low) >> 11) / 2**53
    assert stats.kstest(compiled[:, 0], "uniform").pvalue > 0.001
    assert stats.kstest((compiled[:, 3] + compiled[:, 4]) / 7, "uniform").pvalue > 0.001


@pytest.mark.parametrize("neighbour", [1, 2**4, 2**32, 2**45])  # Another layer, or other men.
def test_the_draws_of_neighbouring_pairs_are_independent(neighbour):
    key = chance.stream_key(1, "pairs")
    pairs = (np.arange(0, 800, 2)[:, None] << 4 | np.arange(0, 800, 2) << 32).ravel()
    one, other = chance.uniforms(key, pairs), chance.uniforms(key, pairs + neighbour)
    for scale in (1, 2**32):  # Each half of a key serves as a draw.
        counts = np.histogram2d(one * scale % 1, other * scale % 1, 64)[0]
        assert stats.chisquare(counts.ravel()).pvalue > 0.001


@pytest.mark.parametrize("mean", [0.3, 4.0, 150.0])
def test_poisson_has_its_moments_and_grows_with_the_mean(mean):
    counts = draws(7, mean, 20_000)[:, 1]
    assert counts.mean() == pytest.approx(mean, abs=4 * np.sqrt(mean / 20_000))
    assert counts.var() == pytest.approx(mean, rel=0.07)
    assert (draws(7, mean * 1.3, 20_000)[:, 1] >= counts).all()


def test_geometric_waits():
    waits = draws(9, 8.0, 40_000)[:, 2]
    assert waits.mean() == pytest.approx(8, rel=0.02)
    assert (waits == 1).mean() == pytest.approx(1 / 8, rel=0.05)


@pytest.mark.parametrize("largest", [0.005, 0.25, 0.6])
def test_a_lottery_is_a_uniform_draw_for_every_slot(largest):
    rounds = [lottery(chance.stream_key(1, str(index)), largest) for index in range(400)]
    assert all(len(set(lots["man"])) == len(lots) for lots in rounds)
    lots = np.concatenate(rounds)
    assert stats.binomtest(len(lots), 400 * 500, largest).pvalue > 0.001
    assert stats.kstest(lots["chance"] / largest, "uniform").pvalue > 0.001
    assert stats.chisquare(np.bincount(lots["man"] // 25)).pvalue > 0.001


def test_a_higher_limit_keeps_the_draws_below_a_lower():
    small, large = lottery(3, 0.05), lottery(3, 0.2)
    assert 0 < len(small) < len(large)
    assert small.tolist() == large[: len(small)].tolist()


@numba.njit
def book_and_take(book, men, steps, now):
    for index in range(len(men)):
        event_queue.schedule(book, men[index], steps[index])
    return event_queue.take_due(book, now, np.empty(len(book), np.uint32)).copy()


def test_an_event_queue_behaves_like_a_dictionary_of_dates():
    random = np.random.default_rng(1)
    book, dates, taken = Store(300).event_queue("book"), {}, 0
    for now in range(1, 3000):
        men = random.integers(0, 300, random.poisson(0.4))
        steps = now + random.choice(
            [-5, 0, 1, 30, event_queue.WHEEL, event_queue.WHEEL + 3], len(men)
        )
        dates |= {man: max(step, now) for man, step in zip(men, steps, strict=True)}
        due = sorted(man for man, step in dates.items() if step == now)
        assert sorted(book_and_take(book, men, steps, now)) == due
        taken += len(due)
    assert taken > 500
