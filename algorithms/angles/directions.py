"""Directions from the ground: the sensor's from an RPC, and how far two of them are apart."""

from __future__ import annotations

import math

import numpy as np

from ..formats.rpc_files import has_height_term
from ..formats.vendors.acquisition import Direction, Place
from ..geometry.crs import WGS84, ground_axes
from ..geometry.rpc import Rpc

_STEP = np.array([1e-5, 1e-5, 1.0])  # about a metre in longitude, latitude and height
_POLAR = 89.9  # degrees of latitude, beyond which north has no steady direction
_REACH = 1.5  # of an RPC's own range of longitude and latitude, past which its polynomials run wild


def within(rpc: Rpc, place: Place) -> bool:
    """Whether a longitude and latitude lie where an RPC holds."""
    east = (place[0] - rpc.offset[0] + 180) % 360 - 180
    north = place[1] - rpc.offset[1]
    return bool((np.abs([east, north]) <= _REACH * np.abs(rpc.scale[:2])).all())


def view_from_rpc(rpc: Rpc, place: Place | None) -> Direction:
    """The ray through a place, along which height changes no pixel; through the RPC's middle if it is elsewhere."""
    lon, lat = place if place and within(rpc, place) else rpc.offset[:2]
    if not has_height_term(rpc) or abs(lat) >= _POLAR or abs(lon) > 360:
        return Direction()
    points = np.array([[lon], [lat], [rpc.offset[2]]]) + _STEP[:, None] * np.eye(3, 4, 1)
    with np.errstate(all="ignore"):
        pixels = np.array(rpc.project(*points))
        jacobian = (pixels[:, 1:] - pixels[:, :1]) / _STEP
        ray = np.cross(*jacobian)
        east, north = ground_axes(WGS84, lon, lat) @ (ray[:2] / ray[2])
    if not np.isfinite([east, north]).all():
        return Direction()
    azimuth = math.degrees(math.atan2(east, north)) % 360
    zenith_angle = math.degrees(math.atan(math.hypot(east, north)))
    return Direction(azimuth, 90 - zenith_angle)


def separation(first: Direction, second: Direction) -> float | None:
    """Degrees on the sky, as far as both are known. Near the zenith, even very different azimuths are close."""
    turn = None if first.azimuth is None or second.azimuth is None else math.radians(first.azimuth - second.azimuth)
    known = [math.radians(each.elevation) for each in (first, second) if each.elevation is not None]
    if turn is None and len(known) < 2:
        return None
    low, high = min(known, default=0.0), max(known, default=0.0)
    cosine = math.sin(low) * math.sin(high) + math.cos(low) * math.cos(high) * math.cos(turn or 0.0)
    return math.degrees(math.acos(max(-1.0, min(1.0, cosine))))


def in_words(direction: Direction) -> str:
    """The known angles of a direction, for a message."""
    angles = (("azimuth", direction.azimuth), ("elevation", direction.elevation))
    return " and ".join(f"{name} {value:.1f}°" for name, value in angles if value is not None)
