"""One recording, and the many ways in which it might have been saved."""

import bz2
import gzip
import json
import random
from datetime import datetime, timedelta, timezone
from functools import cache
from urllib.parse import quote

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import orc
from scipy.io import savemat

START, EPOCH = datetime(2024, 3, 10), datetime(1970, 1, 1)
COLUMNS = {"y": "Débit total", "u": ("valve pos",)}
SPELLINGS = {
    "y": ["Débit total", "DEBIT_TOTAL", "débit.total", "Débit total (l/h)"],
    "u": ["valve pos", "Valve.Pos", "valvePos"],
    "time": ["time", "Time", "TIME"],
    "date": ["date", "Datum"],
    "subject": ["subject", "Subject"],
    "note": ["note", "<b>remark</b>"],
}
CONTAINERS = ["text"] * 7 + ["xlsx", "jsonl", "json", "parquet", "orc", "mat"]


@cache
def recording():
    """(subject, time, y, u) of a switched system: hourly, with a gap and some missing values."""
    generator = np.random.default_rng(5)
    rows = []
    for subject in ("007", "Zoë Ash"):
        x = u = 0.0
        for hour in range(120):
            a, c = [(0.3, 1.0), (-0.5, -1.0)][generator.integers(2)]
            x, u = a * x + c * u, round(generator.normal(), 4)
            y = None if hour % 37 == 5 else round(1500 * x + generator.normal(), 2)
            if hour != 60:
                rows.append((subject, START + timedelta(hours=hour), y, u))
    return rows


def expected_rows():
    return [(s, int((t - EPOCH).total_seconds()) * 10**9, y, u) for s, t, y, u in recording()]


def save(folder, seed):
    """Write the recording in random forms, and return the options that read it."""
    choose = random.Random(seed)
    parting = choose.choice(["one file", "subjects", "days", "hive"])
    day_first = choose.random() < 0.5
    parts = {}
    for row in recording():
        name = {
            "one file": "all [v2] rev=1",
            "subjects": row[0],
            "days": f"day {row[1].day}",
            "hive": f"subject={quote(row[0])}/part-0",
        }[parting]
        parts.setdefault(name, []).append(row)
    for name, rows in parts.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if choose.random() < 0.2:
            rows = choose.sample(rows, len(rows))
        container = choose.choice(CONTAINERS)
        subjects, times, y, u = map(list, zip(*rows, strict=True))
        columns = {"y": y, "u": u, **_times(times, container, day_first, choose)}
        if parting in ("one file", "days"):
            columns["subject"] = subjects
        if choose.random() < 0.4:
            columns["note"] = choose.choices(["ok", "", 'a "b", c; d', "two\nlines"], k=len(y))
        keys = choose.sample(list(columns), len(columns))
        table = {choose.choice(SPELLINGS[key]): columns[key] for key in keys}
        WRITERS[container](f"{folder / name}", table, choose)
    return {**COLUMNS, "subject_from_filename": parting == "subjects"}


def _times(times, container, day_first, choose):
    seconds = [int((time - EPOCH).total_seconds()) for time in times]
    order = "%d{0}%m{0}" if day_first else "%m{0}%d{0}"
    date = choose.choice(
        ["%Y-%m-%d", "%Y/%m/%d", "%d %b %Y", "%B %d, %Y"]
        + [order.format(mark) + year for mark in "/.-" for year in ("%Y", "%y")]
    )
    clock = choose.choice(["%H:%M", "%H:%M:%S", "%I:%M:%S %p", "%H:%M:%S.000"])
    zone = choose.choice(["", "Z", "+05:30", "-0800"])
    forms = [
        {"time": [time.strftime(f"{date} {clock}") for time in times]},
        {"time": [time.strftime(f"{date} {clock}").removeprefix("0") for time in times]},
        {"time": [time.isoformat() + zone for time in times]},
        {"date": [t.strftime(date) for t in times], "time": [t.strftime(clock) for t in times]},
        {"time": seconds},
        {"time": [1000 * second for second in seconds]},
    ]
    if container in ("xlsx", "parquet", "orc"):
        forms += [{"time": times}] * 3
    if container == "parquet":
        forms += [{"time": [time.replace(tzinfo=timezone(timedelta(hours=9))) for time in times]}]
    return choose.choice(forms)


def _text(path, table, choose):
    delimiter = choose.choice([",", ",", ";", "\t", " ", "|"])
    marks = choose.choice([(".", ""), (".", ""), (".", ","), (",", ""), (",", "."), (",", "\xa0")])
    missing = choose.choice(["", "NA", "NaN", "null", "#N/A", "k.A.", "-", "n.v.t."])
    quotes_all, end = choose.random() < 0.2, choose.choice(["\n", "\r\n", "\r"])
    tail = delimiter * (delimiter != " " and choose.random() < 0.2)

    def field(cell):
        if isinstance(cell, float):
            cell = f"{cell:,}".translate({ord("."): marks[0], ord(","): marks[1]})
        text = missing if cell is None else str(cell).replace("\n", end)
        is_odd = any(mark in text for mark in (delimiter, '"', end)) or delimiter + text == " "
        return '"' + text.replace('"', '""') + '"' if quotes_all or is_odd else text

    rows = [list(table), *zip(*table.values(), strict=True)]
    lines = [delimiter.join(map(field, row)) + tail for row in rows]
    for extra in ("", delimiter * (len(table) - 1), lines[0]):
        if choose.random() < 0.2:
            lines.insert(choose.randrange(2, len(lines) + 1), extra)
    titles = [[], [], ["Pump trial 3", ""], [f"Exported{delimiter}2024-05-01", "# rig 2"]]
    text = end.join(choose.choice(titles) + lines) + choose.choice(["", end, end * 3])
    data = text.encode(choose.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))
    extension, pack = choose.choice(
        [(".csv", bytes), (".TXT", bytes), (".csv.gz", gzip.compress), (".tsv.bz2", bz2.compress)]
    )
    with open(path + extension, "wb") as file:
        file.write(pack(data))


def _workbook(path, table, choose):
    book = openpyxl.Workbook()
    book.active.append(["About this trial"])
    sheet = book.create_sheet("Data")
    titles = choose.choice([[], [["Pump trial", 3], []]])
    for row in [*titles, list(table), *zip(*table.values(), strict=True)]:
        sheet.append(row)
    book.save(path + ".xlsx")


def _records(table):
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def _json_lines(path, table, choose):
    with open(path + ".jsonl", "w", encoding="utf-8") as file:
        for record in _records(table):
            print(json.dumps(record, ensure_ascii=choose.random() < 0.5), file=file)


def _json(path, table, choose):
    document = choose.choice([table, _records(table), {"version": 2, "data": _records(table)}])
    with open(path + ".json", "w", encoding=choose.choice(["utf-8", "utf-16"])) as file:
        json.dump(document, file, indent=choose.choice([None, 2]))


def _matlab(path, table, choose):
    def vector(cells):
        if isinstance(cells[0], str):
            return np.array(cells, object)
        return np.array(cells, float)

    names = [name.replace("é", "e").partition(" (")[0] for name in table]
    names = ["".join(letter if letter.isalnum() else "_" for letter in name) for name in names]
    variables = {n.strip("_"): vector(c) for n, c in zip(names, table.values(), strict=True)}
    content = choose.choice([variables, {"trial": variables}])
    savemat(path + ".mat", content, do_compression=choose.random() < 0.5, oned_as="column")


WRITERS = {
    "text": _text,
    "xlsx": _workbook,
    "jsonl": _json_lines,
    "json": _json,
    "parquet": lambda path, table, _: pq.write_table(pa.table(table), path + ".parquet", 50),
    "orc": lambda path, table, _: orc.write_table(pa.table(table), path + ".orc"),
    "mat": _matlab,
}
