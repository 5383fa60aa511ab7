"""What to try when a fit is in doubt, and when each remedy can be followed.

A check lists every remedy that might help. Those that the run rules out, such as a lower --na
under --na 0, are struck out before the user reads them.
"""

import re
from collections.abc import Mapping
from typing import Any

from sar_spark.model.design import Structure

MORE_DATA = "more data"
FEWER_MODES, OTHER_MODES, ONE_MODE = "fewer --modes", "other --modes", "--modes 1"
NO_GIVEN_MODES = "--modes 1 without --mode-by"
LOWER_NA, OTHER_NA, OWN_PAST = "a lower --na", "another --na", "--na 1 or more"
LOWER_NC, OTHER_NC = "a lower --nc", "another --nc"
FEWER_INPUTS, NO_INPUT = "fewer inputs (--u)", "no input (--nc 0 and no --u)"
OTHER_INPUT, AN_INPUT = "another --u", "an input (--u)"
SELECT, INTERCEPT, SHARED_VARIANCE = "--select", "--intercept", "--shared-variance"
LIKELIHOOD = "--method likelihood"
KNOWN_NOISE, LOWER_NOISE = "a known --noise-variance", "a lower stated noise"
OTHER_NOISE, NAMED_NOISE = "another --noise", "a named --noise"
WIDER_SEARCH = "a higher --max-noise-std"
NON_WEAR, SHORTER_NON_WEAR = "--non-wear for runs of zeros", "a shorter --non-wear"
LONGER_EPOCH = "a longer --epoch"

SMALLER = FEWER_MODES, LOWER_NA, LOWER_NC
OTHER_STRUCTURE = OTHER_MODES, OTHER_NA, OTHER_NC
LESS_INPUT = LOWER_NC, FEWER_INPUTS, NO_INPUT
OTHER_REGRESSORS = OWN_PAST, OTHER_INPUT, AN_INPUT


def advised(cause: str, *remedies: str) -> str:
    """The cause's sentence, then one that lists the remedies. These hold no comma."""
    if not remedies:
        return cause
    *others, last = remedies
    return f"{cause} Try {', '.join([*others, f'or {last}']) if others else last}."


def feasible(text: str, structure: Structure, settings: Mapping[str, Any]) -> str:
    """An `advised` text, less what the structure and the options that were given rule out."""
    cause, found, listed = text.rpartition(" Try ")
    if not found:
        return text
    applies = _applicable(structure, settings)
    remedies = re.split(", (?:or )?", listed.removesuffix("."))
    return advised(cause, *(remedy for remedy in remedies if applies.get(remedy, True)))


def _applicable(structure: Structure, settings: Mapping[str, Any]) -> dict[str, Any]:
    modes, na, nc, inputs = structure.modes, structure.na, structure.nc, structure.inputs
    hidden = "mode_by" not in settings
    noise_is_stated = "noise_variance" in settings or "noise_moments" in settings
    return {
        FEWER_MODES: hidden and modes > 1,
        OTHER_MODES: hidden,
        ONE_MODE: na or inputs,  # else one mode is only a constant
        NO_GIVEN_MODES: na or inputs,
        LOWER_NA: na and structure.width > 1,
        OTHER_NA: na,
        OWN_PAST: not na,
        LOWER_NC: nc > 1,
        OTHER_NC: inputs,
        FEWER_INPUTS: inputs > 1,
        NO_INPUT: inputs == 1 and (na or structure.intercept),
        OTHER_INPUT: inputs,
        AN_INPUT: not inputs and settings.get("nc") != 0,
        SELECT: "select" not in settings and ((hidden and modes > 1) or structure.lags > 1),
        INTERCEPT: not structure.intercept,
        SHARED_VARIANCE: modes > 1 and "shared_variance" not in settings,
        KNOWN_NOISE: na and not noise_is_stated,  # it bears only on the lags of y
        LOWER_NOISE: noise_is_stated,
        OTHER_NOISE: hidden and "noise_moments" not in settings,
        NAMED_NOISE: settings.get("noise") == "free",
        WIDER_SEARCH: "max_noise_std" in settings,
        NON_WEAR: "non_wear" not in settings,
        SHORTER_NON_WEAR: "non_wear" in settings,
    }
