"""The records of a simulation's code, in the order of their structs in `pricing/compute/kernels`.

The headers explain how each is used. Nothing of a user's text is in them, only numbers.
"""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

TABLE_REACH = 7.0
FIRST_BRIDGE_STREAM = 2
FEATURES = 4
LEAST_GAP = 0.1  # of the mean gap between a leap's dates; a smaller one beside an end is noisy
NEAR = 7.0  # deviations of a step, within which it is frozen beside a latch's level


class Register(IntEnum):
    VALUE = 0
    CONTROL = 1
    BIAS = 2
    ALIVE = 3
    VARIANCE = 4
    JUMPED = 5
    RISEN = 6
    STATISTIC = 7
    """The Gaussian that a control variate or a change of drift goes by."""
    GROWTH = 8
    """The one asset's price over its spot, if the layout compounds it."""
    HELD = 9
    """What the inner paths of a dual earned."""
    COUNTED = 10
    """It is positive on the paths that a sweep adds to its sums."""
    BRIDGE_START = 11
    BRIDGE_END = 12
    BRIDGE_VARIANCE = 13
    BRIDGE_RARITY = 14
    """The log of a uniform number, from which the bridge's peak is drawn."""
    LOG_PRICES = 15


class ProcessKind(IntEnum):
    GAUSSIAN = 0
    LOCAL_VOLATILITY = 1
    TABULATED = 2
    VARIANCE_AND_JUMPS = 3


class Watching(IntEnum):
    DATES_ONLY = 0
    BRIDGES = 1
    BRIDGES_AND_PEAKS = 2


class TaskKind(IntEnum):
    STEP = 0
    EXIT = 1
    FILL = 2
    NEST = 3


class Layout(NamedTuple):
    dynamics: int
    assets: int
    factors: int
    watching: int
    is_bridged: int
    tracks: int
    """2 if a coarser track follows the same Brownian path, to measure the bias."""
    jumps: int
    table_nodes: int
    leaps: int
    compounds: int
    """Each step multiplies GROWTH by a short polynomial, which spares an exponential."""
    tasks: int
    task_count: int
    tables: int
    sweep: int
    """The place of the `SweepRecord`, or 0 if the paths are only priced."""
    members: int
    """The trades that share these paths and have sums of their own; 0 for a trade alone."""
    first_member: int
    """The first of the registers that hold their values."""
    track_size: int
    kept: int
    """The registers of a track that last from one task to the next."""
    variances: int
    """The first of the registers in which a step leaves each asset's local variance; 0 if none."""
    brownian: int
    ahead: int
    drawn_jumps: int
    scratch: int
    path_size: int


class Task(NamedTuple):
    kind: int
    track: int = 0
    step: int = -1
    draws: int = 0
    first: int = 0
    length: int = 0
    row: int = 0


class Instruction(NamedTuple):
    op: int
    out: int = 0
    a: int = 0
    b: int = 0
    c: int = 0
    d: int = 0
    column: int = 0


class LatchRecord(NamedTuple):
    flag: int
    bit: int
    sides: int
    numbers: int
    alive: int


class LeapRecord(NamedTuple):
    start: int
    end: int
    deviations: int
    step: int
    first: int
    dates: int
    branches: int
    numbers: int
    masks: int


class Freeze(IntEnum):
    """Says on which paths a sweep holds a step's end, and weights by its likelihood ratio."""

    NEVER = 0
    ALWAYS = 1
    NEAR_THE_LATCH = 2


class SweepRecord(NamedTuple):
    back: int
    back_count: int
    freezes: int
    latch: int
    is_read_once: int
    numbers: int
    tape: int
    width: int
    adjoints: int
    hits: int
    reached: int
    pairs: int
    new_pairs: int
    scratch: int
    slopes: int
    correlations: int
    curvatures: int
    steps: int
    tables: int


class Process(NamedTuple):
    """Holds a stochastic variance, and jumps that are a mean time `gap` apart.

    They are normal, or with `up_mean` or `down_mean` exponential. Each adds an exponential of mean
    `rise` to the variance, and that times `rise_loading` to itself.
    """

    stochastic: float = 0.0
    v0: float = 0.0
    gap: float = 0.0
    mean: float = 0.0
    deviation: float = 0.0
    up_share: float = 0.0
    up_mean: float = 0.0
    down_mean: float = 0.0
    rise: float = 0.0
    rise_loading: float = 0.0
    spread: float = 0.0
    """Of the nodes in a table of local variance."""
    bends: float = 0.0
    """1 if each such table is followed by that of Milstein's term."""
