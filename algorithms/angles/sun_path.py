"""The sun's elevation from its azimuth and the date: a shadow's direction tells the time of day, as on a sundial."""

from __future__ import annotations

import datetime

import numpy as np

from ..errors import InputError
from ..formats.vendors.acquisition import Place
from ..geometry.sun import sun_position

DAY_STEPS = 720  # at which the sun's path is worked out: every two minutes
LOWEST = 2.0  # degrees of elevation, below which no shadow can be measured
STEEPEST = 3.0  # degrees of elevation for one of azimuth, beyond which the azimuth does not fix the elevation


def elevation_at_azimuth(date: datetime.date, place: Place, azimuth: float) -> float:
    """The sun's elevation when it stands at an azimuth, on a local date at a longitude and latitude. All in degrees."""
    midnight = datetime.datetime.combine(date, datetime.time(), datetime.timezone.utc)
    hours = np.linspace(0, 24, DAY_STEPS + 1) - place[0] / 15
    azimuths, elevations = np.array([sun_position(midnight + datetime.timedelta(hours=h), *place) for h in hours]).T
    residuals = (azimuths - azimuth + 180) % 360 - 180
    turns = np.diff(residuals)
    rises = np.diff(elevations)
    crossings = np.flatnonzero(np.diff(residuals > 0) & (np.abs(turns) < 90) & (elevations[1:] > LOWEST))
    if not len(crossings):
        raise InputError(
            f"On {date:%Y-%m-%d} the sun never stands in that direction here (azimuth {azimuth:.0f}°). Check the date, "
            "or give a building's height."
        )
    index = crossings[0]
    if len(crossings) > 1 or abs(rises[index]) > STEEPEST * abs(turns[index]):
        raise InputError(
            f"On {date:%Y-%m-%d} the sun climbs here without turning, so its direction does not tell its "
            "elevation. Give a building's height instead."
        )
    return float(elevations[index] - rises[index] * residuals[index] / turns[index])
