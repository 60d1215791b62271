"""Tasks that worker processes can import."""

import os
import time

import numpy as np
from osgeo import gdal

from terraroof.algorithms.execution.threads import checkpoint
from terraroof.algorithms.geometry.geoid import undulation


def process_id(_):
    time.sleep(0.01)
    return os.getpid()


def sleep_unless_first(number):
    time.sleep(3600 * number)


def spin_unless_first(number):
    while number:
        checkpoint()
        time.sleep(0.01)


def what_gdal_sees(_):
    geoid = float(undulation(np.zeros(1), np.zeros(1))[0])
    return os.getpid(), geoid, gdal.GetConfigOption("TERRAROOF_TEST_OPTION"), bool(gdal.GetDriverByName("BMP"))
