"""Compares nested_tree with the other ways of keeping a tree in PostgreSQL."""

from __future__ import annotations

import argparse
import os
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import forests
import reads
import report
import results
import scale
import shapes
import tree_csv
import writes
from arena import Run, WrongAnswer, progress
from harness import TOP, SqlError
from results import Result

Section = Callable[[Run], Iterator[Result]]

# They run in this order: those that change the tables follow those that read them.
SECTIONS: dict[str, Section] = {
    section.__name__: section
    for section in (
        *(reads.reads, reads.clients, reads.estimates, reads.rollup, reads.indexes),
        *(writes.updates, writes.moves, writes.inserts, writes.concurrency),
        *(writes.attach, scale.memory, scale.growth),
        *(shapes.encodings, shapes.products, shapes.depth),
    )
}


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f'"{text}" is not a whole number above 0')
    return int(text)


def _sections(text: str) -> list[str]:
    wanted = text.replace(",", " ").split()
    for name in wanted:
        if name not in SECTIONS:
            raise argparse.ArgumentTypeError(
                f'there is no section "{name}". These exist: {" ".join(SECTIONS)}'
            )
    return [name for name in SECTIONS if name in wanted or not wanted]


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="test/bench/run", description=__doc__)
    add = parser.add_argument
    add("--data", help="a CSV file with id, parent_id and name; it may be gzipped")
    add("--rows", type=_positive, default=200_000, help="of the tree made with no file")
    add("--order", choices=("shuffled", "tree", "file"), default="shuffled")
    add("--only", type=_sections, default="", help=f"of: {' '.join(SECTIONS)}")
    add("--rounds", type=_positive, default=9, help="long works get a third of them")
    add("--out", type=Path, help="the folder for the report and the chart")
    add("--publish", action="store_true", help="put them into docs/performance.md")
    add("--smoke", action="store_true", help="do so little that times mean nothing")
    return parser.parse_args()


def publish(folder: Path, title: str, page: Path) -> None:
    """Put the latest run of each section into the page's blocks for this data.

    A block runs from <!-- FOLDER SECTION --> to <!-- end -->.  The targets and the
    chart sum up the other blocks, so they change only when all of those can.
    """
    text = page.read_text()
    shown = [part for part in SECTIONS if f"<!-- {folder.name} {part} -->" in text]
    paths = (folder / f"{section}.json" for section in shown)
    saved = {path.stem: results.load(path) for path in paths if path.exists()}
    everything = [result for found in saved.values() for result in found]
    blocks = {section: report.figures(found) for section, found in saved.items()}
    if missing := [section for section in shown if section not in saved]:
        progress(f"the targets and the chart wait for: {' '.join(missing)}")
    else:
        blocks["targets"] = report.targets(everything)
        if f"({folder.name}.svg)" in text:
            chart = report.chart(title, everything)
            (page.parent / f"{folder.name}.svg").write_text(chart)

    for part, block in blocks.items():
        before, start, rest = text.partition(f"<!-- {folder.name} {part} -->\n")
        if start:
            text = f"{before}{start}\n{block}\n{rest[rest.index('<!-- end -->'):]}"
    page.write_text(text)


def main() -> None:
    options = _arguments()
    if options.data:
        progress(f"reading {options.data}")
        try:
            tree = tree_csv.read(Path(options.data).expanduser())
        except tree_csv.BadData as error:
            sys.exit(f"{options.data}: {error}")
    else:
        tree = forests.generated(options.rows)
    stem = re.sub(r"(\.\w+)?(\.gz)?$", "", Path(options.data or "generated").name)
    name = f"{stem}-{options.order}"
    order = "shuffled" if options.order == "shuffled" else f"in {options.order} order"
    title = f"{stem}: {len(tree):,} rows, {max(tree.depths):,} levels, {order}"
    out = (options.out or Path(os.environ["NT_BUILD"]).parent / "bench") / name
    out.mkdir(parents=True, exist_ok=True)

    run = Run(tree, options.order, options.rounds, options.smoke)
    everything: list[Result] = []
    parts: list[str] = []

    def show(part: str) -> None:
        print(part, flush=True)
        parts.append(part)

    show(f"# {title}\n")
    for number, section in enumerate(options.only, 1):
        progress(f"section {number} of {len(options.only)}: {section}")
        found = list(SECTIONS[section](run))
        everything += found
        results.save(out / f"{section}.json", found)
        show(f"## {SECTIONS[section].__doc__}\n\n{report.figures(found)}")
    if verdicts := report.targets(everything):
        show(f"## Targets, as set for Debian's files\n\n{verdicts}")

    (out / "report.md").write_text("\n".join(parts))
    (out / "chart.svg").write_text(report.chart(title, everything))
    if options.publish:
        publish(out, title, TOP / "docs/performance.md")
    progress(f"the report, the chart and all samples are in {out}")


if __name__ == "__main__":
    try:
        main()
    except WrongAnswer as wrong:
        sys.exit(f"wrong answer in {wrong}")
    except SqlError as failure:
        sys.exit(f"the server reported {failure}")
    except KeyboardInterrupt:
        sys.exit(130)
