"""The steps that fit each subject: `--per-subject`, `--pool` and `--compare`."""
