"""What a run finds: samples of each work, and the targets that they are held to."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from statistics import median

from contenders import PEERS

BEST_PEER = "the best peer"


@dataclass
class Target:
    """How many times better than the peer; with no peer, the most that is allowed."""

    ours: str
    peer: str
    figure: float


@dataclass
class Result:
    """Less is better.  A contender with no samples could not hold the tree."""

    work: str
    samples: dict[str, list[float]]
    targets: list[Target] = field(default_factory=list)
    unit: str = "s"

    def median(self, name: str) -> float:
        return median(self.samples[name])

    def peer(self, target: Target) -> str:
        if target.peer != BEST_PEER:
            return target.peer
        peers = (peer.name for peer in PEERS if self.samples.get(peer.name))
        return min(peers, key=self.median)

    def measured(self, target: Target) -> bool:
        return all(self.samples.get(n) for n in (target.ours, self.peer(target)) if n)

    def reached(self, target: Target) -> float:
        ours = self.median(target.ours)
        return self.median(self.peer(target)) / ours if target.peer else ours

    def meets(self, target: Target) -> bool:
        reached = self.reached(target)
        return reached >= target.figure if target.peer else reached <= target.figure


def ratio(work: str, ours: str, over: Result, under: Result, most: float) -> Result:
    """One work's figure over another's, which may be at most so much."""
    figure = over.median(ours) / under.median(ours)
    return Result(work, {ours: [figure]}, [Target(ours, "", most)], "×")


def save(path: Path, results: list[Result]) -> None:
    path.write_text(json.dumps(list(map(asdict, results))))
