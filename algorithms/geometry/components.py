"""Sorting numbered items into groups: by the links between them, or by their labels."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

_MANY_LINKS = 20_000  # from here on, building one of scipy's graphs pays


def connected_components(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For each of `count` items, the component that the links first[i] – second[i] put it in.

    Components are numbered from 0, in the order of their lowest items.
    """
    if len(first) < _MANY_LINKS:
        return _union_find(count, first, second)
    graph = sparse.coo_matrix((np.ones(len(first), bool), (first, second)), (count, count))
    return csgraph.connected_components(graph, directed=False)[1].astype(int)


def _union_find(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Roots hook onto lower roots until no link is left between two."""
    roots = np.arange(count)
    while len(apart := np.flatnonzero(first != second)):
        first, second = first[apart], second[apart]
        roots[np.maximum(first, second)] = np.minimum(first, second)
        while ((above := roots[roots]) != roots).any():
            roots = above[above]
        first, second = roots[first], roots[second]
    is_root = roots == np.arange(count)
    return (np.cumsum(is_root) - 1)[roots]


class Groups:
    """The items that bear each label from 0 to count − 1."""

    def __init__(self, labels: np.ndarray, count: int) -> None:
        self.order = np.argsort(labels, kind="stable")
        self.firsts = np.searchsorted(labels[self.order], np.arange(count + 1))

    def of(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The items of these labels in one array, and before it the position of each one's label in the list."""
        ends = self.firsts[labels + 1]
        counts = ends - self.firsts[labels]
        position = np.repeat(np.arange(len(labels)), counts)
        offsets = ends - np.cumsum(counts)
        return position, self.order[np.arange(len(position)) + offsets[position]]


def members(labels: np.ndarray, count: int) -> list[np.ndarray]:
    """For each label from 0 to count − 1, the items that bear it."""
    groups = Groups(labels, count)
    return [groups.order[start:end] for start, end in zip(groups.firsts, groups.firsts[1:])]


def greedy_matching(pairs: np.ndarray, count: int) -> np.ndarray:
    """The indices of those of the (n, 2) pairs, listed best first, that share no item with a better chosen one."""
    waiting = np.arange(len(pairs))
    is_used = np.zeros(count, bool)
    chosen = [np.zeros(0, int)]
    while waiting.size:
        items = pairs[waiting]
        present, earliest = np.unique(items.ravel(), return_index=True)
        best_pair = np.zeros(count, int)
        best_pair[present] = waiting[earliest // 2]
        is_mutual = (best_pair[items] == waiting[:, None]).all(axis=1)
        chosen.append(waiting[is_mutual])
        is_used[items[is_mutual]] = True
        waiting = waiting[~is_used[items].any(axis=1)]
    return np.concatenate(chosen)
