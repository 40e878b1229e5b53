import pickle
from datetime import timedelta

import pytest
from river import stats
from river.checks import common

from streamq import BufferMonitor, ProbeEstimator
from streamq.simulate import MG1
from streamq.stats import LevyExponent, OverflowProbability

QUEUE = MG1(0.6, drain_rate=4.0)
LEVELS, TIMES = QUEUE.sample(10_000, 0.25, seed=3)

# All of river's checks that need neither a data set nor an Estimator's tags.
CHECKS = [
    common.check_repr,
    common.check_str,
    common.check_doc,
    common.check_clone_same_class,
    common.check_clone_is_idempotent,
    common.check_clone_changes_memory_addresses,
    common.check_clone_with_new_params_applies,
    common.check_init_has_default_params_for_tests,
    common.check_init_default_params_are_not_mutable,
    common.check_mutate_can_be_idempotent,
    common.check_pickling_supports_roundtrip,
    common.check_repr_roundtrips_clone,
    common.check_get_params_matches_signature,
]
MODELS = {
    "monitor": lambda: BufferMonitor(4.0, window=timedelta(hours=1)),
    "probes": lambda: ProbeEstimator([0.5, 1.0], 4.0, resamples=2),
    "exponent": lambda: LevyExponent(1.0, 4.0, step=0.25),
    "overflow": lambda: OverflowProbability(30, step=timedelta(seconds=0.25), window=3600),
}


def feed(model, start=0, stop=None):
    for level, t in zip(LEVELS[start:stop], TIMES[start:stop], strict=True):
        model.update(*((level,) if isinstance(model, stats.base.Univariate) else (level, t)))
    return model


def answer(model):
    return model.estimate() if hasattr(model, "estimate") else model.phi(1.0)


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.__name__)
@pytest.mark.parametrize("name", MODELS)
def test_rivers_common_checks_pass(name, check):
    check(MODELS[name]())


@pytest.mark.parametrize("name", MODELS)
def test_a_pickle_goes_on_and_a_clone_starts_afresh(name):
    model = feed(MODELS[name](), stop=3333)
    assert answer(model.clone()) == answer(MODELS[name]()) != answer(model)
    copy = pickle.loads(pickle.dumps(model))
    assert answer(feed(copy, 3333, 8000)) == answer(feed(model, 3333, 8000))


def test_the_statistics_find_the_exact_answers():
    assert feed(MODELS["exponent"]()).get() == pytest.approx(QUEUE.phi(1.0), rel=0.02)
    risk = feed(OverflowProbability(30))
    assert risk.estimate().low < QUEUE.overflow_probability(30) < risk.estimate().high < 1e-4
    assert float(repr(risk).removeprefix("OverflowProbability: ")) == pytest.approx(
        risk.get(), 1e-5
    )


def test_a_window_forgets():
    risk = OverflowProbability(1000, window=1000, method="empirical")
    for level in [2000] * 500 + [0] * 1500 + [2000, 0, 0, 0] * 400:
        risk.update(level)
    assert risk.get() == pytest.approx(0.25, abs=0.01)


def test_there_is_no_value_before_any_sample():
    assert LevyExponent(1.0).get() is None
    assert repr(OverflowProbability(5)) == "OverflowProbability: None"


def test_a_statistic_links_with_rivers():
    link = stats.Shift(1) | OverflowProbability(2, method="empirical")
    assert feed(link).get() == pytest.approx((LEVELS >= 2).mean(), rel=0.01)


def test_a_bad_method_or_sample_is_refused_at_once():
    with pytest.raises(ValueError, match="method"):
        LevyExponent(1.0, method="probe")
    phi = feed(MODELS["exponent"](), stop=1000)
    with pytest.raises(ValueError, match="level"):
        phi.update(-1)
    assert answer(feed(phi, 1000, 2000)) == answer(feed(MODELS["exponent"](), stop=2000))
