"""What a state keeps of each person, so that a night need not read that person's earlier rows.

people/people.parquet   for each person whose earlier windows are summed up: that sum
people/groups.parquet   each person's value of --compare
people/people.json      the population, and the names of the files of rows
people/rows/            the rows that are not summed up yet, and their context
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sar_spark.filesystem.files import exists, read_bytes, write_bytes
from sar_spark.filesystem.location import Location
from sar_spark.incremental.blocks import Block, EdgeFile
from sar_spark.incremental.contents import table_bytes, table_from
from sar_spark.likelihood.stored import LAYOUT
from sar_spark.model.arrays import Floats
from sar_spark.model.findings import Doubt, Finding
from sar_spark.store.model_file import dumps, parse_json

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


class Memory(NamedTuple):
    past: Floats
    frame: Floats  # of the person's own likelihood; empty where the cohort's serves
    doubts: list[Finding]  # those that only rows can raise or settle
    marks: dict[str, int]  # for each series, the time before which its windows are in `past`


@dataclass
class StoredPeople:
    rows: Block = field(default_factory=Block)
    memories: dict[str, Memory] = field(default_factory=dict)
    groups: dict[str, str] = field(default_factory=dict)
    population: dict[str, Floats] = field(default_factory=dict)


def rows_folder(data: Location) -> str:
    """From the state's own folder."""
    return f"{data.name}/{FOLDER}/rows"


def write_people(data: Location, people: StoredPeople) -> None:
    rows = [
        {
            "subject": label,
            "past": past,
            "frame": frame,
            "doubts": [f"{found.severity} {found.doubt.name}" for found in doubts],
            "series": list(marks),
            "marks": list(marks.values()),
        }
        for label, (past, frame, doubts, marks) in sorted(people.memories.items())
    ]
    write_bytes(data / FOLDER / SUMS, table_bytes(pa.Table.from_pylist(rows, _SUMS)))
    groups = {"subject": list(people.groups), "value": list(people.groups.values())}
    schema = pa.schema(dict.fromkeys(groups, pa.string()))
    write_bytes(data / FOLDER / GROUPS, table_bytes(pa.table(groups, schema)))
    files = [file._asdict() for file in people.rows.files]
    index = {"layout": LAYOUT, "files": files, "population": people.population}
    write_bytes(data / FOLDER / INDEX, dumps(index))


def read_people(data: Location) -> StoredPeople | None:
    """None if the run that wrote the folder kept no people in this form."""
    if not exists(data / FOLDER / INDEX):
        return None
    index = parse_json(read_bytes(data / FOLDER / INDEX), INDEX)
    if index["layout"] != LAYOUT:
        return None
    sums, groups = (table_from(read_bytes(data / FOLDER / name)) for name in (SUMS, GROUPS))
    numbers = (sums[name].to_numpy() for name in ("past", "frame"))
    rest = sums.drop_columns(["past", "frame"]).to_pylist()
    memories = {
        row["subject"]: Memory(
            past,
            frame,
            [Finding(severity, Doubt[name]) for severity, name in map(str.split, row["doubts"])],  # type: ignore[arg-type]
            dict(zip(row["series"], row["marks"], strict=True)),
        )
        for row, past, frame in zip(rest, *numbers, strict=True)
    }
    files = tuple(EdgeFile(file["name"], int(file["rows"])) for file in index["files"])
    return StoredPeople(
        Block(folder=rows_folder(data), files=files),
        memories,
        dict(zip(groups["subject"].to_pylist(), groups["value"].to_pylist(), strict=True)),
        {name: np.array(values, np.float64) for name, values in index["population"].items()},
    )
