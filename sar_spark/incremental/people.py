"""What a state keeps of each person, so that a night need not read that person's earlier rows.

people/people.parquet   for each person whose earlier windows are summed up: that sum
people/groups.parquet   each person's value of --compare
people/people.json      the population, and the names of the files of rows
people/rows/            the rows that are not summed up yet, and their context
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import pyarrow as pa

from sar_spark.filesystem.files import exists, read_bytes, write_bytes
from sar_spark.filesystem.location import Location
from sar_spark.incremental.contents import table_bytes, table_from
from sar_spark.likelihood.stored import LAYOUT
from sar_spark.model.arrays import Floats
from sar_spark.model.findings import Finding, Problem
from sar_spark.passes.people.gathering import PersonSums
from sar_spark.store.migrations import upgrade_finding
from sar_spark.store.model_file import dumps, parse_json
from sar_spark.store.records import read_record, write_record
from sar_spark.store.state_schema import Block, PeopleIndex, PersonRow

FOLDER, INDEX, SUMS, GROUPS = "people", "people.json", "people.parquet", "groups.parquet"
_NUMBERS, _TEXTS = pa.list_(pa.float64()), pa.list_(pa.string())
_SUMS = pa.schema(
    {
        "subject": pa.string(),
        "past": _NUMBERS,
        "frame": _NUMBERS,
        "doubts": _TEXTS,
        "series": _TEXTS,
        "marks": pa.list_(pa.int64()),
    }
)


@dataclass
class StoredPeople:
    """The contents of the people's folder."""

    rows: Block = field(default_factory=Block)
    person_sums: dict[str, PersonSums] = field(default_factory=dict)
    groups: dict[str, str] = field(default_factory=dict)
    population: dict[str, Floats] = field(default_factory=dict)


def rows_folder(data: Location) -> str:
    """Returns the folder of the people's open rows, as a path within the state."""
    return f"{data.name}/{FOLDER}/rows"


def write_people(data: Location, people: StoredPeople) -> None:
    """Writes all but the rows, which the tasks have written already."""
    rows = [
        PersonRow(
            subject=label,
            past=past,
            frame=frame,
            doubts=[f"{found.severity} {found.problem.name}" for found in doubts],
            series=list(marks),
            marks=list(marks.values()),
        )
        for label, (past, frame, doubts, marks) in sorted(people.person_sums.items())
    ]
    sums = pa.Table.from_pylist(list(map(write_record, rows)), _SUMS)
    write_bytes(data / FOLDER / SUMS, table_bytes(sums))
    groups = {"subject": list(people.groups), "value": list(people.groups.values())}
    schema = pa.schema(dict.fromkeys(groups, pa.string()))
    write_bytes(data / FOLDER / GROUPS, table_bytes(pa.table(groups, schema)))
    index = PeopleIndex(LAYOUT, people.rows.files, people.population)
    write_bytes(data / FOLDER / INDEX, dumps(write_record(index)))


def read_people(data: Location) -> StoredPeople | None:
    """Reads the people's folder. Returns None if there is none, or one of another layout."""
    if not exists(data / FOLDER / INDEX):
        return None
    document = parse_json(read_bytes(data / FOLDER / INDEX), INDEX)
    if document["layout"] != LAYOUT:
        return None
    index = read_record(document, PeopleIndex)
    sums, groups = (table_from(read_bytes(data / FOLDER / name)) for name in (SUMS, GROUPS))
    person_sums = {
        row.subject: PersonSums(
            row.past,
            row.frame,
            [
                Finding(Problem[upgrade_finding(name)], (), severity)  # type: ignore[arg-type]
                for severity, name in map(str.split, row.doubts)
            ],
            dict(zip(row.series, row.marks, strict=True)),
        )
        for row in _rows_of(sums)
    }
    return StoredPeople(
        Block(folder=rows_folder(data), files=index.files),
        person_sums,
        dict(zip(groups["subject"].to_pylist(), groups["value"].to_pylist(), strict=True)),
        index.population,
    )


def _rows_of(sums: pa.Table) -> Iterator[PersonRow]:
    # The long lists of numbers go straight to arrays, since Python's lists would be slow.
    numbers = (sums[name].to_numpy() for name in ("past", "frame"))
    rest = sums.drop_columns(["past", "frame"]).to_pylist()
    for row, past, frame in zip(rest, *numbers, strict=True):
        yield read_record(row | {"past": past, "frame": frame}, PersonRow)
