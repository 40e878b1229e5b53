import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamq import Status
from streamq.pipeline import wording


def answer(value, low=None, high=None, status="ok", reason=None):
    return {"value": value, "low": low, "high": high, "status": status, "reason": reason}


def buffer_record(status="ok", reason=None, **fields):
    return {
        "level": 10.0,
        "limit": 60000.0,
        "probability": 1e-5,
        "load": answer(0.8, 0.77, 0.83, status, reason),
        "overflow_probability": answer(2.1e-6, 1e-7, 5e-5, status, reason),
        "time_to_overflow": answer(3 * 86400, 86400, 1e6, status, reason),
        "headroom": answer(1.12, 1.05, 1.2, status, reason),
    } | fields


@pytest.mark.parametrize(
    ("write", "value", "text"),
    [
        (wording.number, 27183385, "27,183,385"),
        (wording.number, 0.71549, "0.715"),
        (wording.number, 999.7, "1,000"),
        (wording.number, 1e17, "1e17"),
        (wording.percent, 0.99999, "99.9%"),
        (wording.percent, 1.0, "100%"),
        (wording.probability, 2.14e-7, "2.1e-7"),
        (wording.probability, 1e-6, "0.0001%"),
        (wording.probability, 0.0035, "0.35%"),
        (wording.duration, 0.0153, "15.3 ms"),
        (wording.duration, 0.99999, "1 s"),
        (wording.duration, 600, "10 min"),
        (wording.duration, 1e300, "over a million years"),
        (wording.change, 1.1299, "+12.9%"),
        (wording.change, 0.85, "−15%"),
    ],
)
def test_figures_read_naturally(write, value, text):
    assert write(value) == text


@given(st.text(st.characters(exclude_categories=())))
def test_no_text_can_control_a_terminal(text):
    shown = wording.printable(text + "\x1b]0;x\x07\x9b\r\n\u202e\ud800")
    assert not any(c < " " or "\x7f" <= c <= "\x9f" or c == "\u202e" for c in shown)
    assert shown.encode().decode() == shown


def test_ordinary_text_is_left_alone():
    assert wording.printable("заказы 注文 [b]") == "заказы 注文 [b]"
    assert wording.printable("abcdef", 4) == "abc…"


def test_a_trusted_verdict_gives_all_four_answers_and_the_worst_case():
    text = wording.verdict(buffer_record())
    for part in ("80%", "0.00021% (up to 0.005%)", "3 days", "12%", "checks passed"):
        assert part in text


@pytest.mark.parametrize("status", ["doubtful", "saturated"])
def test_every_untrusted_figure_is_hedged(status):
    record = buffer_record(status, "the tail is heavy")
    text = wording.verdict(record)
    assert text.count("perhaps") == 4
    assert "The tail is heavy." in text
    assert "(up to 0.005%)" in text
    assert all(fact.text.startswith("perhaps") for fact in wording.facts(record))


def test_a_verdict_quotes_no_figure_that_is_warming_up():
    record = buffer_record("warming_up", "too few cycles", load=answer(0.8, 0.7, 0.9))
    expected = "Still warming up. Too few cycles. The load is about 80% of capacity."
    assert wording.verdict(record) == expected
    assert wording.facts(record)[1].text == "perhaps 0.00021%"


def test_a_failed_check_is_never_said_to_have_passed():
    checks = [{"name": "even drain", "passed": False, "reason": "packets"}]
    assert "checks passed" not in wording.verdict(buffer_record(checks=checks))


def test_doubtful_headroom_orders_no_shedding_unless_its_whole_interval_does():
    unclear, clear = answer(0.2, 0, 2, "doubtful"), answer(0.5, 0.2, 0.9, "doubtful")
    assert "Shed" not in wording.verdict(buffer_record(headroom=unclear))
    assert "Shed perhaps 50%" in wording.verdict(buffer_record(headroom=clear))


def test_a_vanishing_risk_is_given_as_a_bound():
    record = buffer_record(overflow_probability=answer(1e-38, 1e-160, 1e-7))
    assert "is under 1e-18 (up to 1e-7)" in wording.verdict(record)
    assert wording.facts(record)[1].interval == "at most 1e-7"


def test_a_bound_is_called_a_bound():
    record = buffer_record(
        overflow_probability=answer(None, None, 1e-9), time_to_overflow=answer(None, 600)
    )
    assert "at most 1e-9" in wording.verdict(record)
    assert "at least 10 min" in wording.verdict(record)


def test_headroom_that_may_be_below_one_promises_no_growth():
    assert "can grow" not in wording.verdict(buffer_record(headroom=answer(1.02, 0.97, 1.1)))


def test_overload_says_when_and_how_much_to_shed():
    record = buffer_record("overloaded", headroom=answer(0.8, status="overloaded"))
    text = wording.verdict(record)
    assert text.startswith("Overloaded")
    assert "in about 3 days" in text
    assert "Shed about 20%" in text
    assert "0.00021%" not in text


def test_a_limit_that_has_been_reached_is_reached_now():
    record = buffer_record(time_to_overflow=answer(0, 0, 0, "overloaded"))
    assert wording.facts(record)[2].text == "now"


def test_a_stale_verdict_quotes_no_figure():
    assert not any(c.isdigit() for c in wording.verdict(buffer_record("stale")))


def test_one_missing_answer_does_not_spoil_the_rest():
    record = buffer_record(load=answer(None, status="unavailable", reason="Give a drain rate."))
    assert wording.status(record) == Status.OK
    assert "load" not in wording.verdict(record)


def test_service_and_admission_verdicts():
    node = {"node": 0, "p50": answer(0.015, 0.014, 0.016), "p99": answer(0.2, 0.1, 0.3)}
    assert "about 15 ms" in wording.verdict({"nodes": [node]})
    decision = {"fraction": 0.62, "status": "ok", "reason": "the offered load is 1.5"}
    assert wording.verdict(decision) == "Admit 62% of the offered work. The offered load is 1.5."
