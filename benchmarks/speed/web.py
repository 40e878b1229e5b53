"""The report's size and memory on long traces, and what the dashboard takes from ingestion."""

import json
import resource
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from contextlib import chdir, suppress
from io import BytesIO
from pathlib import Path

import numpy as np

from benchmarks.common import IMAGES, ROOT, table
from streamq.pipeline import Job, Runner
from streamq.pipeline.batch import Batch
from streamq.simulate import MG1

SETTINGS = {"limit": 80.0, "probability": 1e-5, "drain_rates": (1.0,)}
SERVED_SECONDS = 30
PAGE = ["ui/table?search=1", "ui/panel?key=0"]
# Each reader asks for its paths in turn, and then pauses for this many seconds.
READERS = {
    "none": [],
    "a page, and a scrape every 15 s": [(PAGE, 1.0), (["metrics"], 15.0)],
    "4 that never pause": [([path], 0.0) for path in (*PAGE, "metrics", "api/records")],
}


class Simulated:
    """`count` samples a second apart, dealt out in turn to `keys` queues."""

    def __init__(self, count, keys=1):
        self._count, self._keys = count, [str(key) for key in range(keys)]

    def batches(self, position):
        sent, keys = 0, len(self._keys)
        for chunk in MG1(0.8).stream(1.0, seed=7):
            rows = np.arange(sent, min(sent + len(chunk), self._count))
            if not len(rows):
                return
            index = rows % keys if keys > 1 else None
            yield Batch(1.79e9 + rows // keys, chunk[: len(rows)], self._keys, index)
            sent += len(rows)


def replay(count, keys, report):
    start = time.process_time()
    Runner(Job(**SETTINGS), Simulated(count, keys), report=report).run()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.process_time() - start, peak / (1e6 if sys.platform == "darwin" else 1e3)


def serve(keys, port):
    """Ingest flat out, and give the shares of a core that ingestion and all else took."""
    job = Job(every=60.0 if keys > 1 else 1e5, **SETTINGS)
    runner = Runner(job, Simulated(10**12, keys), serve=str(port))
    thread = threading.Thread(target=runner.run, daemon=True)
    thread.start()
    while runner.health()["used"] < 2 * job.every * keys:
        time.sleep(0.1)
    clock = time.pthread_getcpuclockid(thread.ident)

    def read():
        own = time.clock_gettime(clock)
        return np.array([time.monotonic(), own, time.process_time() - own])

    print(flush=True)
    # The server may spend what it saved while idle, which is no part of its steady cost.
    time.sleep(SERVED_SECONDS / 3)
    before = read()
    time.sleep(SERVED_SECONDS)
    wall, own, others = read() - before
    return own / wall, others / wall


def child(function, *arguments):
    call = f"print(json.dumps(web.{function}(*{arguments!r})), flush=True); os._exit(0)"
    command = [sys.executable, "-c", f"import json, os; from benchmarks.speed import web; {call}"]
    return subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True)


def report_rows(folder):
    path = Path(folder, "report.html")
    child("replay", 10**5, 1, str(path)).communicate()
    for count, keys in (10**7, 1), (10**8, 1), (10**6, 10_000):
        (bare_time, bare_peak), (seconds, peak) = (
            json.loads(child("replay", count, keys, report).communicate()[0])
            for report in (None, str(path))
        )
        size = path.stat().st_size / 1e6
        yield f"{count:,}", f"{keys:,}", size, round(peak), round(bare_peak), seconds / bare_time


def served(keys, readers):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        port = holder.getsockname()[1]
    direct, done = urllib.request.build_opener(urllib.request.ProxyHandler({})), threading.Event()

    def read(paths, pause):
        while not done.is_set():
            for path in paths:
                with suppress(Exception), direct.open(f"http://127.0.0.1:{port}/{path}") as answer:
                    answer.read()
            done.wait(pause)

    process = child("serve", keys, port)
    process.stdout.readline()
    for reader in readers:
        threading.Thread(target=read, args=reader, daemon=True).start()
    shares = json.loads(process.stdout.readline())
    done.set()
    process.communicate()
    return shares


def server_rows():
    for keys in 1, 10_000:
        for name, readers in READERS.items():
            yield f"{keys:,}", name, *(f"{share:.0%}" for share in served(keys, readers))


def draw_picture(folder):
    """Photograph the top of the report that `make demo` writes."""
    from PIL import Image
    from playwright.sync_api import sync_playwright

    path, job = Path(folder, "demo.html"), Job(limit=3e4, probability=1e-4, drain_rates=(125e3,))
    with chdir(ROOT):
        Runner(job, "examples/tbf_backlog.csv.gz", report=path).run()
    with sync_playwright() as playwright:
        program, flags = shutil.which("chromium"), ["--disable-lcd-text"]
        browser = playwright.chromium.launch(executable_path=program, args=flags)
        page = browser.new_page(viewport={"width": 1200, "height": 800})
        page.goto(path.as_uri())
        page.wait_for_selector("[data-chart=phi] .trace")
        last = page.locator("figure:has([data-chart=load])").bounding_box()
        top = {"x": 0, "y": 0, "width": 1200, "height": last["y"] + last["height"] + 10}
        picture = Image.open(BytesIO(page.screenshot(full_page=True, clip=top))).convert("RGB")
    picture = picture.quantize(255, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    picture.save(IMAGES / "report.png", optimize=True)


def run():
    with tempfile.TemporaryDirectory() as folder:
        if shutil.which("chromium"):
            draw_picture(folder)
        reports = list(report_rows(folder))
    sizes = "Samples", "Queues", "Page, MB (target: under 8)", "Peak memory, MB"
    return "\n\n".join(
        [
            "## The report and the dashboard",
            "A simulated M/M/1 queue is replayed with and without `--report`, each time in a new "
            "process. The report's processor time includes the rolling estimates that it draws.",
            table([*sizes, "Without the report", "Time, against none"], reports),
            "Here a run with `--serve` ingests as fast as it can, while readers in another process "
            f"poll it. The figures are the shares of one core over {SERVED_SECONDS} s, and need an "
            "idle machine. This section takes about 7 minutes.",
            table(["Queues", "Readers", "Ingestion", "Server"], server_rows()),
        ]
    )


if __name__ == "__main__":
    print(run())
