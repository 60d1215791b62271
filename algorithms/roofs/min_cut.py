"""A minimum cut by shortest augmenting paths.

scipy has one too, but on graphs of a few dozen cells it spends ten times as long checking its input as this takes.
"""

from __future__ import annotations

import numpy as np

_NOTHING = 1e-9
_NODES_A_SINK = 8  # a search ends once it has found a sink for each this many items


def cheapest_set(prices: np.ndarray, left: np.ndarray, right: np.ndarray, ties: np.ndarray) -> list[int]:
    """The items whose prices, with the ties to items left out, have the least sum. Tie i joins left[i] and right[i]."""
    surplus = (-prices).tolist()
    capacities: list[dict[int, float]] = [{} for _ in surplus]
    for a, b, tie in zip(left.tolist(), right.tolist(), ties.tolist()):
        capacities[a][b] = capacities[b][a] = capacities[a].get(b, 0.0) + tie
    chosen: set[int] = set()
    for source in np.argsort(prices)[: (prices < 0).sum()].tolist():
        while source not in chosen and surplus[source] > _NOTHING:
            came_from, sinks = _search(source, surplus, capacities, chosen)
            if not sinks:  # a gain that has nowhere to flow pays for everything it reaches
                chosen.update(came_from)
            for sink in sinks:
                _push(source, sink, came_from, surplus, capacities)
    return sorted(chosen)


def _search(
    source: int, surplus: list[float], capacities: list[dict[int, float]], chosen: set[int]
) -> tuple[dict[int, int], list[int]]:
    """The tree of paths from a source, grown until it reaches items that can take some of its surplus."""
    came_from, queue, sinks = {source: source}, [source], []
    for item in queue:
        for other, capacity in capacities[item].items():
            if capacity > _NOTHING and other not in came_from and other not in chosen:
                came_from[other] = item
                queue.append(other)
                if surplus[other] < -_NOTHING:
                    sinks.append(other)
        if len(sinks) > len(queue) // _NODES_A_SINK:
            break
    return came_from, sinks


def _push(
    source: int, sink: int, came_from: dict[int, int], surplus: list[float], capacities: list[dict[int, float]]
) -> None:
    path, item = [], sink
    while item != source:
        path.append((came_from[item], item))
        item = came_from[item]
    amount = min(surplus[source], -surplus[sink], *[capacities[a][b] for a, b in path])
    surplus[source] -= amount
    surplus[sink] += amount
    for a, b in path:
        capacities[a][b] -= amount
        capacities[b][a] += amount
