import csv
import json
import re
import signal
import subprocess
import sys
from contextlib import contextmanager

from streamq.cli import main
from tests.servers import PATIENCE, wait_until
from tests.web.fakes import HOSTILE_KEYS, get

STREAMQ = [sys.executable, "-c", "import sys, streamq.cli; sys.exit(streamq.cli.main())"]


@contextmanager
def serving(folder, *arguments):
    """Run the command, give its dashboard's address, and see that SIGINT ends it cleanly."""
    log = folder / "stderr"
    with log.open("w") as errors, (folder / "stdout").open("w") as output:
        command = [*STREAMQ, *arguments, "--serve", "127.0.0.1:0"]
        process = subprocess.Popen(command, stdout=output, stderr=errors)

    def announced():
        assert process.poll() is None, log.read_text()
        return re.search(r"http://\S+/", log.read_text())

    try:
        yield wait_until(announced, "the address")[0]
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 0
        assert "Traceback" not in log.read_text()
    finally:
        process.kill()
        process.wait()


def records(url):
    return json.loads(get(url + "api/records")[1])["records"]


def hostile_trace(folder):
    rows = ({"time": t, "level": t % 3, "key": key} for t in range(9) for key in HOSTILE_KEYS)
    (folder / "trace.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    return str(folder / "trace.jsonl")


def test_the_demo_drifts_into_overload(tmp_path):
    with serving(tmp_path, "demo", "--over", "2s") as url:
        wanted = 'streamq_status{key="orders",status="overloaded"} 1'
        wait_until(lambda: wanted in get(url + "metrics")[1], "overload")
        assert records(url)[0]["level"] > 0


def test_a_replay_stays_up_and_serves_what_json_printed(tmp_path):
    with serving(tmp_path, "buffer", hostile_trace(tmp_path), "--json") as url:
        wait_until(lambda: sum(each["final"] for each in records(url)) == len(HOSTILE_KEYS))
        served = {each["key"]: each for each in records(url)}
    printed = map(json.loads, (tmp_path / "stdout").read_text().splitlines())
    assert served == {each["key"]: each for each in printed}


def test_keys_stay_text_in_the_terminal_a_spreadsheet_and_the_report(tmp_path, capsys):
    sheet, report = tmp_path / "out.csv", tmp_path / "out.html"
    arguments = [hostile_trace(tmp_path), "--to", str(sheet), "--report", str(report)]
    assert main(["buffer", *arguments]) == 0
    shown = "".join(capsys.readouterr())
    assert r"\x1b[2J" in shown
    assert all(line.isprintable() for line in shown.split("\n"))
    with sheet.open(newline="", encoding="utf-8-sig") as file:
        keys = [row["key"] for row in csv.DictReader(file)]
    assert len(keys) == len(HOSTILE_KEYS)
    assert "'=HYPERLINK(1)" in keys
    assert "<img src=x" not in report.read_text("utf-8")
