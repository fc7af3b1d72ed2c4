"""Compares nested_tree with the other ways of keeping a tree in PostgreSQL."""

from __future__ import annotations

import argparse
import inspect
import os
import re
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import dags
import calls
import conditions
import ddl
import derived
import forests
import neighbours
import online
import partitions
import reads
import report
import results
import scale
import scopes
import shapes
import sweep
import tools
import tree_csv
import two_trees
import windows
import writes
import written_once
from arena import Run, WrongAnswer, progress
from connection import Connection, SqlError
from project import TOP
from results import Result

Section = Callable[[Run], Iterator[Result]]

# They run in this order: those that change the tables follow those that read them.
# The first needs autovacuum to itself, before other sections' tables keep it busy.
SECTIONS: dict[str, Section] = {
    section.__name__: section
    for section in (
        derived.total_writers,
        *(reads.reads, reads.clients, reads.estimates, reads.rollup, reads.indexes),
        *(calls.small_calls, calls.every_row, calls.text_out),
        derived.totals,
        derived.extremes,
        *(writes.updates, writes.moves, writes.inserts, writes.concurrency),
        written_once.sorted_writes,
        *(writes.attach, scale.memory, scale.growth),
        *(shapes.encodings, shapes.products, shapes.depth),
        *(neighbours.neighbours, neighbours.costs),
        conditions.is_descendant,
        derived.inherited,
        ddl.schema_changes,
        scopes.tags,
        two_trees.two_trees,
        dags.graphs,
        *(windows.distinct_counts, windows.parents),
        *(online.online, online.online_memory, partitions.partitions),
        *(tools.pages, tools.patterns, tools.from_json, tools.prepared, scale.million),
        sweep.sweep,
    )
}
CHARTED = ["reads", "rollup", "indexes", "moves", "inserts", "attach"]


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
    add(
        "--publish",
        nargs="?",
        type=Path,
        const=TOP / "test/bench/RESULTS.md",
        metavar="PAGE",
        help="put the figures of each section into test/bench/RESULTS.md, or this page",
    )
    add("--smoke", action="store_true", help="do so little that times mean nothing")
    return parser.parse_args()


def _described(section: str, found: Sequence[Result]) -> str:
    """A section's docstring is its title, and what a reader needs for its figures."""
    title, _, text = (inspect.getdoc(SECTIONS[section]) or "").partition("\n\n")
    paragraphs = f"### {title}\n", text and f"{text}\n", report.figures(found)
    return "\n".join(filter(None, paragraphs))


def _versions(rounds: int) -> str:
    db = Connection("postgres")
    ours, server = db.rows(
        """SELECT default_version, split_part(current_setting('server_version'), ' ', 1)
           FROM pg_available_extensions WHERE name = 'nested_tree'"""
    )[0]
    db.close()
    return f"*Version {ours}, PostgreSQL {server}, `ROUNDS={rounds}`.*\n"


def publish(page: Path, data: str, section: str, block: str) -> bool:
    """Replace what stands between <!-- DATA SECTION --> and <!-- end -->, if any."""
    before, start, rest = page.read_text().partition(f"<!-- {data} {section} -->\n")
    if start:
        page.write_text(
            f"{before}{start}\n{block}\n{rest[rest.index('<!-- end -->'):]}"
        )
    return bool(start)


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
    charted: list[Result] = []
    parts: list[str] = []

    def show(part: str) -> None:
        print(part, flush=True)
        parts.append(part)
        (out / "report.md").write_text("\n".join(parts))

    show(f"# {title}\n")
    for number, section in enumerate(options.only, 1):
        progress(f"section {number} of {len(options.only)}: {section}")
        try:
            found = list(SECTIONS[section](run))
        finally:
            shutil.copy(Path(os.environ["NT_TMP"], "server.log"), out)
        charted += found if section in CHARTED else []
        results.save(out / f"{section}.json", found)
        if not found:
            continue
        block = _described(section, found)
        show(block)
        if verdicts := report.targets(found):
            show(f"Targets, as set for Debian's files:\n\n{verdicts}")
        if options.publish:
            block += f"\n{_versions(options.rounds)}"
            if not publish(options.publish, name, section, block):
                progress(f"{options.publish} has no place for {name} {section}")

    chart = report.chart(title, charted)
    (out / "chart.svg").write_text(chart)
    if options.publish and f"({name}.svg)" in options.publish.read_text():
        if set(CHARTED) <= set(options.only):
            options.publish.with_name(f"{name}.svg").write_text(chart)
        else:
            progress(f"the page's chart stays: it takes a run of {' '.join(CHARTED)}")
    progress(f"the report, the chart, all samples and the server's log are in {out}")


if __name__ == "__main__":
    try:
        main()
    except WrongAnswer as wrong:
        sys.exit(f"wrong answer in {wrong}")
    except SqlError as failure:
        sys.exit(f"the server reported {failure}")
    except KeyboardInterrupt:
        sys.exit(130)
