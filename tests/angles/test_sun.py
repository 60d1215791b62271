import datetime

import pytest

from terraroof.algorithms.errors import InputError
from terraroof.algorithms.formats.text import parse_time
from terraroof.algorithms.geometry.sun import sun_position


@pytest.mark.parametrize(
    ("time", "longitude", "latitude", "expected"),
    [  # from PyEphem 4.2, at 10 °C and 1010 hPa
        ("1968-04-15T06:47:17Z", 24.91, 53.8, (115.382, 29.07)),
        ("2011-03-06T07:43:31Z", -9.99, -21.43, (90.672, 14.285)),
        ("2003-01-20T10:01:17-02:00", -24.2, 46.69, (153.597, 19.015)),
        ("2023-09-08T18:14:54Z", -176.69, 67.86, (94.956, 8.143)),
        ("1953-12-14T15:00:23Z", 9.95, 46.94, (230.038, 3.613)),
        ("1989-06-10T12:55:38+10:00", 153.54, -14.92, (335.217, 48.351)),
        ("2035-08-28T07:15:38Z", 177.32, 64.07, (288.469, 2.232)),
    ],
)
def test_against_an_ephemeris(time, longitude, latitude, expected):
    assert sun_position(parse_time(time), longitude, latitude) == pytest.approx(expected, abs=0.02)


def test_a_time_without_a_zone_is_refused():
    with pytest.raises(InputError, match="no zone"):
        sun_position(datetime.datetime(2021, 3, 10, 11, 20), 127, 36)
