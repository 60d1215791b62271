"""Sorting numbered items into groups."""

from __future__ import annotations

import numpy as np


def components(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For each of `count` items, the number of the group that the links first[i] – second[i] put it in.

    Roots hook onto lower roots until no link is left between two. At a roof's size this is several times as fast
    as building one of scipy's graphs.
    """
    roots = np.arange(count)
    while len(apart := np.flatnonzero(first != second)):
        first, second = first[apart], second[apart]
        roots[np.maximum(first, second)] = np.minimum(first, second)
        while ((above := roots[roots]) != roots).any():
            roots = above[above]
        first, second = roots[first], roots[second]
    return (np.cumsum(roots == np.arange(count)) - 1)[roots]


class Groups:
    """The items that bear each label from 0 to count − 1."""

    def __init__(self, labels: np.ndarray, count: int) -> None:
        self.order = np.argsort(labels, kind="stable")
        self.firsts = np.searchsorted(labels[self.order], np.arange(count + 1))

    def of(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The items of these labels in one array, and before it the position of each one's label in the list."""
        counts = self.firsts[labels + 1] - self.firsts[labels]
        position = np.repeat(np.arange(len(labels)), counts)
        return position, self.order[np.arange(len(position)) + (self.firsts[labels + 1] - np.cumsum(counts))[position]]


def members(labels: np.ndarray, count: int) -> list[np.ndarray]:
    groups = Groups(labels, count)
    return [groups.order[start:end] for start, end in zip(groups.firsts, groups.firsts[1:])]
