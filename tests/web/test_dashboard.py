from playwright.sync_api import expect

from tests.servers import free_port
from tests.web.fakes import HOSTILE_KEYS, START, fleet, record
from tests.web.scenes import BUFFER, Live, batch, rising, steady


def test_it_follows_a_run_from_no_data_to_overload_and_says_when_it_has_ended(visit):
    levels = rising()
    with Live(free_port(), stale_after=1e6, **BUFFER) as live:
        page = visit(live.url, outage=True)
        expect(page.locator(".empty h2")).to_have_text("No data yet")
        live.feed(batch(levels[:30], "orders"))
        expect(page.locator(".verdict .badge")).to_have_text("Warming up")
        live.feed(batch(levels[30:], "orders", START + 30))
        expect(page.locator(".verdict .badge")).to_have_text("Overloaded")
        expect(page.locator("[data-chart=backlog] .scatterlayer .trace").first).to_be_attached()
        peak = "plot => Math.max(...plot.data[0].y)"
        assert page.locator("[data-chart=backlog]").evaluate(peak) > 0.9999 * levels.max()
        expect(page.locator("#pulse")).to_have_text("Live")
    expect(page.locator("#outage")).to_contain_text("not answering")
    expect(page.locator("#pulse")).to_have_text("Disconnected")


def test_a_silent_source_turns_stale(visit):
    with Live(free_port(), stale_after=0.3, **BUFFER) as live:
        live.feed(batch(steady(5000)))
        page = visit(live.url, width=360)
        expect(page.locator(".verdict .badge")).to_have_text("Stale")
        expect(page.locator("#pulse")).to_have_text("Source silent")
        expect(page.locator(".tile").first).to_contain_text("was perhaps")
        page.close()


def test_any_of_ten_thousand_queues_can_be_found_and_picked(serve, visit):
    server = serve(fleet())
    page = visit(server.url, width=360)
    names = page.locator("#rows button")
    expect(names.first).to_have_text("queue-00007")
    expect(names).to_have_count(10)
    expect(page.locator("#summary")).to_contain_text("1 of 10,000 queues is overloaded")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    page.click("#next")
    expect(page.locator("#range")).to_contain_text("11–20 of 10,000")
    page.click("#standings >> text=Stale")
    expect(names).to_have_text(["queue-00008"])
    page.click("#standings >> text=Stale")
    page.fill("#search", "nothing")
    expect(page.locator("#range")).to_have_text("No queue matches.")
    page.fill("#search", "E-01234")
    expect(names).to_have_text(["queue-01234"])
    names.click()
    expect(page.locator(".verdict h2")).to_have_text("Within target queue-01234")
    server.write([record("queue-01234", 0.1)])
    expect(page.locator(".verdict h2")).to_have_text("Risk above target queue-01234")
    expect(page.locator("#rows .badge")).to_have_text("Risk above target")
    page.reload()
    expect(page.locator(".verdict .name")).to_have_text("queue-01234")
    server.forget("queue-01234")
    expect(page.locator(".empty h2")).to_have_text("No such queue")
    page.close()


def test_keys_stay_text(serve, visit):
    page = visit(serve([record(key) for key in HOSTILE_KEYS]).url)
    buttons = page.locator("#rows button")
    expect(buttons).to_have_count(len(HOSTILE_KEYS))
    assert HOSTILE_KEYS[0] in buttons.all_text_contents()
    for place, name in enumerate(buttons.all_text_contents()):
        buttons.nth(place).click()
        expect(page.locator(".verdict .name")).to_have_text(name)
    assert page.locator("img").count() == 0
    page.close()


def test_a_browser_can_log_in_with_the_token(serve, visit, monkeypatch):
    monkeypatch.setenv("STREAMQ_SERVE_TOKEN", "s3cret")
    page = visit(serve([record()]).url, http_credentials={"username": "me", "password": "s3cret"})
    expect(page.locator(".verdict .name")).to_have_text("orders")
    page.close()
