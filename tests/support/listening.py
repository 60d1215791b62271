"""A job's listener that keeps what it hears."""

from terraroof.algorithms.execution.job import Listener


class Ear(Listener):
    def __init__(self, cancel_at=2.0, on_progress=None):
        self.text, self.reached, self.cancel_at, self.on_progress = "", 0.0, cancel_at, on_progress

    def info(self, message):
        self.text += message + "\n"

    warn = info

    def progress(self, fraction):
        self.reached = fraction
        if self.on_progress:
            self.on_progress(fraction)

    def cancelled(self):
        return self.reached >= self.cancel_at
