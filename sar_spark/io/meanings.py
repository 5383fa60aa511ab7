"""Patterns for what the name of a column or a file suggests. Most match a `columns.bare` name."""

from __future__ import annotations

import re

# A name that does not say what was measured.
GENERIC = re.compile(
    r"val(ue|eur|or|ore)?s?|(obs|num|numeric|measured|sensor)value|value(num|numeric|asnumber)"
    r"|valuebpm|(mess)?wert|waarde|reading|result|measurement|amount|data|column\d+"
)
UNIT = re.compile(
    r"(value|result)?units?(name|ofmeasure(ment)?)?|(value)?uom|einheit|eenheid|unite"
)
_QUANTITY = r"type|typ|metric|measure|measurement|variable|parameter|param|quantity|signal|channel"
NAMES_QUANTITY = re.compile(rf"(data|record|event|value|sensor|obs)?({_QUANTITY})(name|id|code)?")
NAMES_KIND = re.compile(
    rf".*({_QUANTITY}|kind)(name|id|code)?|event|record|sensor|field|key|tag|item|indicator"
    r"|ereignisart|(type|tipo)d.*|itemid|.*conceptid|loinc(code)?"
)
PART_OF_CALENDAR = re.compile(
    r"(year|yr|season|quarter|month|week|(week)?day|hour|minute)(name|of\w+)?|dow|wochentag|monat"
)
PART_OF_WEEK = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?"
    r"|am|pm|morning|(after)?noon|evening|day|night"
)

_WORDS = (
    r"(resting.?)?heart.?rate|hrv?|pulse|step.?counts?|steps|calories|energy|distance|altitude"
    r"|floors|glucose|insulin|carbs|spo2|respiration|temperature|temp|humidity|speed|cadence"
    r"|pressure|voltage|acc|bvp|eda|ibi|tags"
)
CAPITAL = re.compile(r"(?<=[a-z])(?=[A-Z])")  # where a word begins in HeartRate
# Within a name as it is written.
QUANTITY_WORD = re.compile(rf"(?<![a-z])({_WORDS})(?![a-z])", re.IGNORECASE)
HEART_RATE = re.compile(r"hr|pulse|.*(heartrate|pulserate|bpm).*")
# What is logged when it happens, and what is counted as time goes by.
EVENT = re.compile(
    r".*(carb(?!on)|bolus|insulin|meal(?!type)|dose|intake|message|prompt|notification).*"
)
COUNTED = re.compile(r".*(step(s|count|total)|calories|distance).*|step")
