"""The units in which the dock shows heights. What it stores is always metres."""

from __future__ import annotations

from dataclasses import dataclass

STOREY = 3.0  # metres from floor to floor, as is usual in homes


@dataclass(frozen=True)
class HeightUnit:
    """`metres` is the length of one."""

    title: str
    metres: float
    suffix: str

    def text(self, metres: float) -> str:
        """A height as a number with its unit."""
        return f"{metres / self.metres:.1f}{self.suffix}"


METRES = HeightUnit("Metres", 1.0, " m")
UNITS = {
    "metres": METRES,
    "feet": HeightUnit("Feet", 0.3048, " ft"),
    "storeys": HeightUnit(f"Storeys of {STOREY:g} m", STOREY, " storeys"),
}
