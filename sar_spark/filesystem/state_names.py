"""The names within a state folder, which results must not take and the readers must skip."""

import re

COMMIT = re.compile(r"commit-(\d{6,})\.json")  # marks a state folder
FOLDER = re.compile(r"(?:data|block)-(\d{6,})-[0-9a-f]{12}")
HISTORY = "history.jsonl"
LOCK_FILE = ".lock"
LEASE_FOLDER = ".leases"


def is_state_name(name: str) -> bool:
    is_numbered = COMMIT.fullmatch(name) or FOLDER.fullmatch(name)
    return bool(is_numbered) or name in (HISTORY, LOCK_FILE, LEASE_FOLDER)
