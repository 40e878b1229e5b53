import pytest
from streamq.adapters.web.board import Board
from streamq.adapters.web.table import Table

from tests.web.fakes import answer, decision, record


def rows(*records):
    board = Board()
    board.write(records)
    return Table(board.queues()).page("", "", 0)["rows"]


def test_riskiest_first():
    ordered = [
        record("z soon", status="overloaded", time_to_overflow=answer(5, status="overloaded")),
        record("y later", status="overloaded", time_to_overflow=answer(50, status="overloaded")),
        record("x full", level=60.0),
        record("w clipped", status="saturated"),
        record("v unsure", 0.1, "doubtful"),
        record("u risky", 0.01),
        record("t calm", 1e-9),
        record("s silent", 0.5, "stale"),
    ]
    assert [row["key"] for row in rows(*ordered[::-1])] == [each["key"] for each in ordered]


def test_the_queue_that_sheds_most_comes_first():
    found = rows(decision("a", 1.0), decision("b", 0.3))
    assert [(row["key"], row["standing"][0]) for row in found] == [
        ("b", "Shedding load"),
        ("a", "Admitting all"),
    ]


@pytest.mark.parametrize(
    ("given", "label"),
    [
        (record(risk=1e-6), "Within target"),
        (record(risk=5e-5), "Risk near target"),
        (record(risk=1e-2), "Risk above target"),
        (record(risk=1e-2, probability=None), "Estimates sound"),
        (record(risk=1e-9, status="doubtful"), "Doubtful"),
        (record(risk=1e-2, status="doubtful"), "Doubtful"),
        (record(risk=1e-9, load=answer(0.5, status="doubtful")), "Doubtful"),
        (record(risk=1e-2, load=answer(0.5, status="doubtful")), "Risk above target"),
        (record(level=99.0, status="warming_up"), "Over the limit"),
        (record(level=99.0, status="stale"), "Stale"),
    ],
)
def test_a_badge_claims_only_what_is_known(given, label):
    assert rows(given)[0]["standing"][0] == label


@pytest.mark.parametrize("status", ["doubtful", "saturated", "stale", "warming_up"])
def test_no_untrusted_cell_is_a_bare_figure(status):
    cells = rows(record(status=status))[0]["cells"]
    assert len(cells) == 4
    assert all("perhaps" in hedge or figure == "not known" for hedge, figure in cells)
