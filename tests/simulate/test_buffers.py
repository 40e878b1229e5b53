import math
from decimal import Decimal, localcontext

import numpy as np
import pytest

from streamq.simulate import MG1, GammaInverseGaussian, OnOff, ReflectedBrownian, drifting

LAWS = [
    "exponential",
    "deterministic",
    "uniform",
    "gamma",
    "two-point",
    "hyperexponential",
    "pareto",
    "lognormal",
]
MODELS = [
    *(MG1(0.6, jobs, mean_size=3, drain_rate=2) for jobs in LAWS),
    GammaInverseGaussian(0.5, drain_rate=0.1),
    ReflectedBrownian(0.5, variance=3, drain_rate=2),
    OnOff(0.6, peak=3, burst=0.7, drain_rate=2),
]
every_model = pytest.mark.parametrize("model", MODELS, ids=repr)


def test_exponential_jobs_match_the_closed_forms():
    queue = MG1(0.8, mean_size=2, drain_rate=5)
    assert queue.decay_rate() == pytest.approx(0.1)
    assert queue.phi(1.5) == pytest.approx(5 * 1.5 - 2 * 3 / 4)
    for level in (0.1, 10, 160, 500):
        exact = 0.8 * math.exp(-0.1 * level)
        assert queue.overflow_probability(level) == pytest.approx(exact, rel=1e-3, abs=0)
    assert queue.level_for(1e-7) == pytest.approx(10 * math.log(0.8e7), rel=1e-5)
    load = 0.8 * queue.headroom(100, 1e-5)
    assert load * math.exp(-(1 - load) * 50) == pytest.approx(1e-5, rel=1e-3)


def test_time_to_overflow_matches_the_closed_form_for_exponential_jobs():
    load, level = 0.7, 30
    exact = (math.exp((1 - load) * level) / load - 1) / (1 - load) ** 2 - (1 + level) / (1 - load)
    assert MG1(load).time_to_overflow(level) == pytest.approx(exact, rel=1e-4)


def test_deterministic_jobs_match_erlangs_formula_far_into_the_tail():
    with localcontext(prec=80):
        load, level = Decimal("0.7"), Decimal("23.5")
        terms = [(load * (k - level), k) for k in range(24)]
        exact = 1 - (1 - load) * sum(x**k * (-x).exp() / math.factorial(k) for x, k in terms)
    assert exact < 2e-7
    tail = MG1(0.7, "deterministic").overflow_probability(23.5)
    assert tail == pytest.approx(float(exact), rel=1e-4)


@pytest.mark.parametrize(("jobs", "level"), [("pareto", 2e4), ("lognormal", 150)])
def test_heavy_tails_match_a_conditional_monte_carlo(jobs, level):
    """Asmussen and Kroese's estimator conditions on all ladder heights but the largest."""
    queue, rng, runs = MG1(0.5, jobs), np.random.default_rng(0), 100_000
    counts = rng.geometric(0.5, runs)
    sizes = np.append(0, np.geomspace(1e-4, 1e7, 20_000))
    excess = queue._law.excess(sizes)
    heights = np.interp(-rng.random((runs, counts.max())), -excess, sizes)
    heights *= np.arange(1, counts.max() + 1) < counts[:, None]
    needed = np.maximum(heights.max(axis=1), level - heights.sum(axis=1))
    estimate = 0.5 * np.mean(counts * np.interp(needed, sizes, excess))
    assert estimate < 1e-6
    assert queue.overflow_probability(level) == pytest.approx(estimate, rel=0.02)


def test_the_papers_input_has_the_papers_drift_and_exponent():
    model = GammaInverseGaussian()
    assert model.load - 1 == pytest.approx(-0.202543, abs=1e-6)
    untruncated = 2 + 2 * math.log(5 / 7) + 2.5 * (1 - math.sqrt(1 + 0.32 * 2))
    assert model.phi(2) == pytest.approx(untruncated + 2 * 0.002543, abs=1e-5)
    assert model.phi(-model.decay_rate()) == pytest.approx(0, abs=1e-9)


@every_model
def test_paths_spend_the_exact_share_of_time_above_a_level(model):
    levels, _ = model.sample(300_000, 2, seed=1)
    for probability in (0.3, 0.05):
        share = np.mean(levels >= model.level_for(probability))
        assert share == pytest.approx(probability, rel=0.2)


@pytest.mark.parametrize("model", MODELS[:-1], ids=repr)
def test_levy_paths_obey_pollaczek_khinchine(model):
    levels, _ = model.sample(200_000, 2, seed=2)
    alpha = 1 / model.level_for(0.3)
    transform = alpha * model.drain_rate * (1 - model.load) / model.phi(alpha)
    assert np.exp(-alpha * levels).mean() == pytest.approx(transform, rel=0.02)


@pytest.mark.parametrize("model", [MG1(0.6, "two-point"), MG1(0.6, "pareto"), MODELS[-1]], ids=repr)
def test_paths_take_the_exact_mean_time_to_overflow(model):
    rng, level = np.random.default_rng(3), model.level_for(0.2)
    exact = model.time_to_overflow(level)
    paths = (model.sample(12 * exact, 0.02, rng) for _ in range(600))
    passages = [times[np.argmax(levels >= level)] for levels, times in paths]
    assert np.mean(passages) == pytest.approx(exact, rel=0.12)


def test_brownian_time_to_overflow_is_the_heavy_traffic_limit():
    exact = MG1(0.99).time_to_overflow(400)
    assert ReflectedBrownian(0.99, variance=2).time_to_overflow(400) == pytest.approx(exact, 0.03)


def test_on_off_decay_rate_is_the_root_of_its_exponent():
    assert MODELS[-1].phi(-MODELS[-1].decay_rate()) == pytest.approx(0, abs=1e-12)


@every_model
def test_headroom_is_one_at_the_level_for_the_target(model):
    assert model.headroom(model.level_for(1e-3), 1e-3) == pytest.approx(1, abs=1e-4)


@every_model
def test_a_seed_fixes_the_path_whatever_the_duration(model):
    short, times = model.sample(100, 0.5, seed=4, start=7)
    assert (short[0], len(short), times[-1]) == (7, 200, 99.5)
    assert np.array_equal(short, model.sample(20_000, 0.5, seed=4, start=7)[0][:200])
    assert not np.array_equal(short, model.sample(100, 0.5, seed=5, start=7)[0])


def test_levels_are_the_workload_of_the_arrivals():
    queue = MG1(0.9, "uniform")
    times, sizes = queue.arrivals(12_000, seed=6)
    levels, grid = queue.sample(12_000, 250, seed=6)
    for level, t in zip(levels, grid, strict=True):
        since = np.cumsum(sizes[times <= t][::-1]) - (t - times[times <= t][::-1])
        assert level == pytest.approx(since.max(initial=0), abs=1e-8)


def test_overload_has_no_steady_state_and_work_to_shed():
    queue = MG1(1.25)
    assert (queue.overflow_probability(50), queue.level_for(0.01)) == (1, math.inf)
    assert queue.headroom(50, 1e-3) * 1.25 == pytest.approx(MG1(0.5).headroom(50, 1e-3) * 0.5)
    assert queue.sample(40_000, 1)[0][-1] == pytest.approx(10_000, rel=0.1)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: MG1(0), "load"),
        (lambda: MG1(0.5, "normal"), "jobs must be one of"),
        (lambda: MG1(0.5, shape=2), "no shape"),
        (lambda: MG1(0.5, "pareto", shape=1), "above 1"),
        (lambda: OnOff(0.5, peak=1), "peak"),
        (lambda: MG1(0.5).sample(10, 0), "step"),
        (lambda: MG1(1.5).time_to_overflow(10), "load below 1"),
    ],
)
def test_bad_parameters_are_named(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


def test_a_drifting_queue_goes_from_its_load_into_overload():
    chunks, levels = drifting(MG1(0.4), 1.2, over=80_000, step=0.5, seed=7), np.empty(0)
    while len(levels) < 240_000:
        levels = np.append(levels, next(chunks))
    assert np.mean(levels[:40_000] > 0) == pytest.approx(0.5, abs=0.03)
    assert (levels[239_999] - levels[160_000]) / 40_000 == pytest.approx(0.2, abs=0.03)
    assert np.diff(levels).min() == pytest.approx(-0.5)
