"""How long series are cut, so that the pieces can be filtered apart."""

BLOCK = 2048  # samples per time block
BURN_IN = 128  # rows of context in which a filter forgets its start
SAMPLE_WINDOWS = 2**17  # the most windows that a fit holds in memory


def context_for(bridge: int) -> int:
    """The rows before a block, which must reach across a bridged gap of so many."""
    return max(BURN_IN, 2 * bridge)
