import base64
import gzip
import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect
from streamq.adapters.web import open_report
from streamq.adapters.web.report import MOST_PANELS

from streamq.errors import StreamqError, UsageError
from streamq.pipeline.job import Job
from streamq.pipeline.runner import Runner
from tests.web import scenes
from tests.web.fakes import HOSTILE_KEYS, START, Run, fleet, record
from tests.web.scenes import BUFFER, LEVELS, Replay, batch

BUFFER_CHARTS = ["backlog", "load", "overflow_probability", "time_to_overflow", "headroom"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "report.html"


def write(path, records, *batches):
    report = open_report(str(path), Run())
    for each in batches:
        report.observe(each)
    report.write(records)
    report.close()
    return path.as_uri()


def drawn(page):
    """Wait for every chart, and give each one's traces by name."""
    expect(page.locator(".plot:not(:has(.scatterlayer .trace))")).to_have_count(0)
    charts = page.locator(".plot").evaluate_all("all => all.map(p => [p.dataset.chart, p.data])")
    return {name: {trace["name"]: trace for trace in traces} for name, traces in charts}


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_a_healthy_queue(path, visit):
    levels = LEVELS["ok"]()
    (final,) = Runner(Job(**BUFFER), Replay(batch(levels)), report=path).run()
    page = visit(path.as_uri(), offline=True)
    charts = drawn(page)
    assert list(charts) == [*BUFFER_CHARTS, "tail", "phi"]
    assert all("Interval" in charts[name] for name in list(charts)[1:])
    assert max(charts["backlog"]["Peak"]["y"]) == pytest.approx(levels.max(), rel=1e-5)
    assert charts["backlog"]["Limit (60)"]["y"] == [60, 60]
    assert charts["load"]["Estimate"]["y"][-1] == pytest.approx(final["load"]["value"], rel=1e-5)
    seen = charts["tail"]["Observed"]
    assert seen["y"][3] == pytest.approx(np.mean(levels >= seen["x"][3]), rel=0.05)
    expect(page.locator(".verdict")).to_contain_text(re.compile("Within target.*load.*grow", re.S))
    expect(page.locator("#checks li")).to_have_count(len(final["checks"]))
    expect(page.locator("#fleet")).to_be_hidden()


@pytest.mark.parametrize(
    ("state", "badge", "risk"),
    [
        ("doubtful", "Doubtful", "perhaps"),
        ("warming_up", "Warming up", "too early to say"),
        ("overloaded", "Overloaded", "certain"),
        ("saturated", "Saturated", "not known|perhaps"),
    ],
)
def test_each_state_is_named_and_fits_a_phone(path, visit, state, badge, risk):
    Runner(Job(**BUFFER), Replay(batch(LEVELS[state]())), report=path).run()
    page = visit(path.as_uri(), width=360)
    charts = drawn(page)
    expect(page.locator(".verdict .badge")).to_have_text(badge)
    expect(page.locator(".tile .figure").nth(1)).to_contain_text(re.compile(risk))
    assert not re.search(r"\b(None|nan|NaN|null|undefined|inf)\b", page.inner_text("body"))
    assert fits(page)
    if state == "overloaded":
        assert "Change of regime" in charts["backlog"]
        assert "Overloaded" in charts["load"]
    if state == "doubtful":
        assert "Not reliable" in charts["tail"]


def test_service_times(path, visit):
    Runner(Job("service", every=2000), Replay(scenes.tandem()), report=path).run()
    page = visit(path.as_uri(), width=360)
    charts = drawn(page)
    kinds = "density", "coherence", "quantiles"
    assert list(charts) == [f"{kind}_{node}" for node in (0, 1) for kind in kinds]
    uniform = charts["density_1"]["Estimate"]
    assert np.trapezoid(uniform["y"], uniform["x"]) == pytest.approx(1, abs=0.1)
    assert uniform["y"][np.searchsorted(uniform["x"], 2)] == pytest.approx(0.5, abs=0.15)
    expect(page.locator(".tile", has_text="Moves on")).to_contain_text(re.compile(r"(59|60)\S*%"))
    assert fits(page)


def test_admission(path, visit):
    (final,) = Runner(Job("admit", **BUFFER), Replay(batch(scenes.rising(3000))), report=path).run()
    charts = drawn(visit(path.as_uri()))
    assert list(charts) == ["backlog", "fraction", "offered_load"]
    assert charts["fraction"]["Share"]["y"][-1] == pytest.approx(final["fraction"], rel=1e-5)


def test_no_data(path, visit):
    Runner(Job(**BUFFER), Replay(), report=path).run()
    expect(visit(path.as_uri()).locator(".empty h2")).to_have_text("No data")


@pytest.mark.parametrize(
    "levels",
    [[3], [0] * 500, [7] * 500, [1e17, *[1, 0, 2] * 200], 1e-30 * scenes.steady(500)],
    ids=["one", "zeros", "equal", "spike", "tiny"],
)
@pytest.mark.parametrize("job", [Job(), Job(**BUFFER), Job(limit=1e100), Job("admit", **BUFFER)])
def test_odd_levels_make_a_page(path, levels, job):
    Runner(job, Replay(batch(levels, start=0.0)), report=path).run()
    packed = re.search(r'class="packed-panel">(.*?)<', path.read_text("utf-8"))[1]
    figures = json.loads(gzip.decompress(base64.b64decode(packed)))["figures"]
    assert max(figures["backlog"]["data"][0]["y"]) == pytest.approx(max(levels), rel=1e-5, abs=0)


def test_keys_stay_text(path, visit):
    page = visit(write(path, [record(key) for key in HOSTILE_KEYS]))
    buttons = page.locator("#rows button")
    expect(buttons).to_have_count(len(HOSTILE_KEYS))
    names = buttons.all_text_contents()
    assert {HOSTILE_KEYS[0], HOSTILE_KEYS[1], r"two\nlines", r"заказы\u202e注文"} <= set(names)
    for place, name in enumerate(names):
        buttons.nth(place).click()
        expect(page.locator(".verdict .name")).to_have_text(name)
    assert page.locator("img").count() == 0


def test_ten_thousand_queues(path, visit):
    page = visit(write(path, fleet()))
    assert path.stat().st_size < 8e6
    expect(page.locator("#range")).to_contain_text("1–10 of 10,000")
    page.click("#next")
    page.click("#rows tr >> nth=0")
    expect(page.locator(".verdict .name")).to_have_text("queue-09990")
    page.fill("#search", "E-00042")
    expect(page.locator("#rows tr")).to_have_count(1)
    page.click("#rows tr")
    expect(page.locator(".empty")).to_contain_text(f"the {MOST_PANELS} riskiest")


def test_the_size_is_bounded_whatever_the_keys_and_the_history(path):
    rng = np.random.default_rng(0)
    keys = [rng.bytes(200).hex() for _ in range(3000)]
    past = [record(k, rng.uniform(0.1, 0.3), time=START + t) for k in keys[:50] for t in range(300)]
    levels = [batch(rng.random(4000), key) for key in keys[:50]]
    write(path, past + [record(key) for key in keys[50:]], *levels)
    assert 6e6 < path.stat().st_size < 8e6


def test_a_bad_path_is_refused_before_any_work(tmp_path):
    trace = tmp_path / "trace.csv"
    trace.write_text("1,2\n")
    with pytest.raises(UsageError, match=r"must end in \.html"):
        open_report(str(trace), Run())
    with pytest.raises(StreamqError, match="No such file"):
        open_report(str(tmp_path / "missing" / "report.html"), Run())
    assert [each.read_text() for each in tmp_path.iterdir()] == ["1,2\n"]


def test_an_old_report_stays_until_the_new_one_is_whole(path):
    path.write_text("old")
    report = open_report(str(path), Run())
    assert path.read_text() == "old"
    report.close()
    assert path.read_text("utf-8").endswith("</html>")
    assert list(path.parent.iterdir()) == [path]
