"""A source for streamq: ``spool://FOLDER`` gives the number of files that wait in a folder."""

import time
from pathlib import Path

import numpy as np

from streamq.pipeline import Batch


class SpoolSource:
    live = True

    def __init__(self, url, options):
        self.folder = Path(url.removeprefix("spool://"))

    def batches(self, position):
        while True:
            waiting = sum(1 for _ in self.folder.iterdir())
            yield Batch(np.array([time.time()]), np.array([waiting], float), [self.folder.name])
            time.sleep(0.25)
            # Having nothing more to give lets a run that was told to stop do so at once.
            yield Batch(np.empty(0), np.empty(0))
