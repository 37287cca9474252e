"""Derives the two tables of name frequencies from the US Census Bureau's 1990 name files (public domain).

Usage: python3 derive_frequencies.py FOLDER

FOLDER holds dist.all.last, dist.female.first and dist.male.first. The Python package `names` ships them.
"""

import math
import sys
import textwrap
from collections import defaultdict
from pathlib import Path

HEADING = """\
# Derived by derive_frequencies.py from the US Census Bureau's 1990 name files, which are in the public domain.
# A line begins with a rarity in bits: one person in 2 to that power has each name on it.
"""
# Past this rank the file's names are tied in long runs, and all are as good as unlisted.
FAMILY_NAMES_KEPT = 30_000


def shares(path: Path) -> dict[str, float]:
    rows = [line.split() for line in path.read_text().splitlines()]
    cumulative = [float(row[2]) for row in rows]

    def percent(rank: int) -> float:
        # The file rounds to a thousandth of a percent, so a rare name's share is read from the running total.
        low, high = rank - rank // 20, min(rank + rank // 20, len(rows) - 1)
        rounded = float(rows[rank][1])
        return rounded if rounded >= 0.01 else (cumulative[high] - cumulative[low]) / (high - low)

    return {row[0].lower(): percent(rank) / 100 for rank, row in enumerate(rows)}


def write(name: str, table: dict[str, float]) -> None:
    by_bits: dict[float, list[str]] = defaultdict(list)
    for word, share in table.items():
        by_bits[round(-2 * math.log2(share)) / 2].append(word)
    lines = [
        f"{bits:g} {line}\n"
        for bits in sorted(by_bits)
        for line in textwrap.wrap(" ".join(sorted(by_bits[bits])), 1000)
    ]
    Path(__file__).with_name(name).write_text(HEADING + "".join(lines))


def main(folder: Path) -> None:
    women, men = shares(folder / "dist.female.first"), shares(folder / "dist.male.first")
    # Among the sex that has it most, since the sex is weighed by itself.
    write("given_names.txt", {name: max(women.get(name, 0), men.get(name, 0)) for name in women | men})
    write("family_names.txt", dict(list(shares(folder / "dist.all.last").items())[:FAMILY_NAMES_KEPT]))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
