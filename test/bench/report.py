"""Results as Markdown tables and as a chart."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from html import escape

from contenders import INTERVAL, LTREE, PEERS
from results import Result, Target

_PREFIXES: dict[str, list[tuple[float, str]]] = {
    "s": [(1, "s"), (1e-3, "ms"), (1e-6, "µs")],
    "bytes": [(2**20, "MB"), (2**10, "kB")],
}


def _figure(value: float) -> str:
    """About three digits."""
    return f"{value:,.{0 if value >= 99.95 else 1 if value >= 9.995 else 2}f}"


def _amount(value: float, unit: str) -> str:
    if not unit:
        return f"{value:,.0f}"
    scales = _PREFIXES.get(unit, [(1, unit)])
    scale, name = next((pair for pair in scales if value >= pair[0]), scales[-1])
    return f"{_figure(value / scale)}{'' if unit == '×' else ' '}{name}"


def _cell(result: Result, name: str) -> str:
    if name not in result.samples:
        return ""
    samples = result.samples[name]
    if not samples:
        return "too deep"
    middle = result.median(name)
    text = _amount(middle, result.unit)
    if len(samples) > 1 and middle:
        # A quarter of the samples at each end may be strays.
        kept = sorted(samples)[len(samples) // 4 : len(samples) - len(samples) // 4]
        text += f" ±{(kept[-1] - kept[0]) / 2 / middle:.0%}"
    return text


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] + ["---:"] * (len(header) - 1), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def figures(results: Sequence[Result]) -> str:
    """Works share a table as long as one of them has all its contenders."""
    groups: list[list[Result]] = []
    columns: set[str] = set()
    for result in results:
        names = set(result.samples)
        if not groups or not (names <= columns or names >= columns):
            groups.append([])
            columns = set()
        groups[-1].append(result)
        columns |= names
    return "\n".join(map(_figures, groups))


def _figures(results: Sequence[Result]) -> str:
    widest_first = sorted(results, key=lambda result: -len(result.samples))
    names = list(dict.fromkeys(n for result in widest_first for n in result.samples))
    rows = ([r.work, *(_cell(r, name) for name in names)] for r in results)
    return _table(["", *names], rows)


def _verdict(result: Result, target: Target) -> list[str]:
    reached = result.reached(target)
    if not target.peer:
        got = _amount(reached, result.unit)
        wanted = f"at most {_amount(target.figure, result.unit)}"
    elif target.figure < 1:
        got, wanted = (
            f"{1 / reached:.2f} of its {'time' if result.unit == 's' else 'figure'}",
            f"at most {1 / target.figure:.3g}",
        )
    else:
        got, wanted = f"{_figure(reached)}×", f"{target.figure:g}×"
    work = result.work + ("" if target.ours == INTERVAL.name else f" ({target.ours})")
    met = "met" if result.meets(target) else "MISSED"
    return [work, result.peer(target), got, wanted, met]


def targets(results: Iterable[Result]) -> str:
    rows = [_verdict(r, t) for r in results for t in r.targets if r.measured(t)]
    return _table(["", "Beside", "Result", "Target", ""], rows) if rows else ""


def chart(title: str, results: Iterable[Result]) -> str:
    """Each work that has a target: a bar for ltree, and a dot for the best peer."""
    rows: list[tuple[str, str, float, float]] = []
    for result in results:
        ours = INTERVAL.name
        timed = result.unit in _PREFIXES and not result.work.startswith("Plan")
        if (
            timed
            and result.targets
            and all(map(result.samples.get, (ours, LTREE.name)))
        ):
            others = (p.name for p in PEERS if result.samples.get(p.name))
            best = min(others, key=result.median)
            to_ltree, to_best = (
                result.median(n) / result.median(ours) for n in (LTREE.name, best)
            )
            rows.append((result.work.replace("`", ""), best, to_ltree, to_best))

    low, high, left, width, top, step = 1 / 8, 64, 300, 400, 84, 24
    bottom = top + step * len(rows)

    def x(ratio: float) -> float:
        share = math.log(min(max(ratio, low), high) / low, high / low)
        return round(left + width * share, 1)

    def text(at: float, y: float, words: str, more: str = "") -> str:
        return f'<text x="{at}" y="{y}" {more}>{escape(words)}</text>'

    bar, dot, end = 'fill="#3b7dc4"', 'r="4.5" fill="#e08214"', 'text-anchor="end"'
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 960 {bottom + 36}"'
        ' font-family="sans-serif" font-size="12" fill="#222">',
        '<rect width="100%" height="100%" fill="white"/>',
        text(16, 26, title, 'font-size="15" font-weight="bold"'),
        text(16, 46, "How many times faster, or smaller, the interval encoding is"),
        f'<rect x="{left}" y="59" width="22" height="12" {bar}/>',
        text(left + 28, 69, "than ltree"),
        f'<circle cx="{left + width + 72}" cy="65" {dot}/>',
        text(left + width + 82, 69, "than the best peer"),
    ]
    for power in range(-3, 7):
        at, colour = x(2**power), "#222" if power == 0 else "#ddd"
        label = f"{2**power}×" if power >= 0 else f"1/{2**-power}"
        label = ("≤" if 2**power == low else "") + label
        parts.append(f'<path d="M{at} {top}V{bottom}" stroke="{colour}"/>')
        parts.append(text(at, bottom + 18, label, 'text-anchor="middle"'))
    for number, (work, best, to_ltree, to_best) in enumerate(rows):
        y = top + step * number + step // 2
        share = f"{to_best:.2f}×" if to_best > 0.1 else f"1/{1 / to_best:,.0f}"
        start, stop = sorted((x(1), x(to_ltree)))
        parts += [
            text(left - 12, y + 4, work, end),
            f'<rect x="{start}" y="{y - 7}" width="{stop - start:.1f}"'
            f' height="14" {bar}/>',
            f'<circle cx="{x(to_best)}" cy="{y}" {dot} stroke="white"/>',
            text(left + width + 50, y + 4, f"{_figure(to_ltree)}×", f"{end} {bar}"),
            text(left + width + 66, y + 4, f"{share} {best}"),
        ]
    return "\n".join([*parts, "</svg>\n"])
