"""A minimum cut by shortest augmenting paths.

scipy has one too, but on graphs of a few dozen cells it spends ten times as long checking its input as this takes.
"""

from __future__ import annotations

import numpy as np

_NOTHING = 1e-9


def cheapest_set(prices: np.ndarray, left: np.ndarray, right: np.ndarray, ties: np.ndarray) -> list[int]:
    """The items whose prices, with the ties to items left out, have the least sum. Tie i joins left[i] and right[i]."""
    surplus = (-prices).tolist()
    room: list[dict[int, float]] = [{} for _ in surplus]
    for a, b, tie in zip(left.tolist(), right.tolist(), ties.tolist()):
        room[a][b] = room[b][a] = room[a].get(b, 0.0) + tie
    chosen: set[int] = set()
    for source in np.argsort(prices)[: (prices < 0).sum()].tolist():
        while source not in chosen and surplus[source] > _NOTHING:
            came_from, sinks = _search(source, surplus, room, chosen)
            if not sinks:  # a gain that has nowhere to flow pays for everything it reaches
                chosen.update(came_from)
            for sink in sinks:
                _push(source, sink, came_from, surplus, room)
    return sorted(chosen)


def _search(
    source: int, surplus: list[float], room: list[dict[int, float]], chosen: set[int]
) -> tuple[dict[int, int], list[int]]:
    """The tree of paths from a source, grown until it reaches items that can take some of its surplus."""
    came_from, queue, sinks = {source: source}, [source], []
    for item in queue:
        for other, spare in room[item].items():
            if spare > _NOTHING and other not in came_from and other not in chosen:
                came_from[other] = item
                queue.append(other)
                if surplus[other] < -_NOTHING:
                    sinks.append(other)
        if len(sinks) > len(queue) // 8:
            break
    return came_from, sinks


def _push(
    source: int, sink: int, came_from: dict[int, int], surplus: list[float], room: list[dict[int, float]]
) -> None:
    path, item = [], sink
    while item != source:
        path.append((came_from[item], item))
        item = came_from[item]
    amount = min(surplus[source], -surplus[sink], *[room[a][b] for a, b in path])
    surplus[source] -= amount
    surplus[sink] += amount
    for a, b in path:
        room[a][b] -= amount
        room[b][a] += amount
