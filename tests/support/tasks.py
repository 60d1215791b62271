"""Tasks that worker processes can import."""

import os
import time

from terraroof.algorithms.execution.threads import checkpoint


def process_id(_):
    time.sleep(0.01)
    return os.getpid()


def sleep_unless_first(number):
    time.sleep(3600 * number)


def spin_unless_first(number):
    while number:
        checkpoint()
        time.sleep(0.01)
