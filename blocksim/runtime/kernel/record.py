"""Everything that the kernel knows of a run, as one NumPy record. Arrays appear as addresses."""

from __future__ import annotations

import numpy as np

# Why the scheduler returned.
RUNNING, PAUSED, REACHED, FINISHED, ROWS_FULL, HISTORY_FULL, CHECKPOINT, ALARM, ATTRACTING, CHATTER = range(
    10
)
ZENO, UNSETTLED, BAD_EVENT, BAD_STEP, BAD_ROW, STEP_UNDERFLOW = range(10, 16)

# Where in its cycle the scheduler is.
AT_EVENT, AT_ROW, AT_STEP, IN_STEP = range(4)

EULER, RK4, EXPLICIT, STIFF = range(4)

DEGREE = 4
"""Of the polynomial that spans a step."""

# How many doubles make up a clock, what is known of a guard's past, and a history segment's head and channel.
CLOCK, CROSSING, HEAD, CHANNEL = 3, 8, 2, 6


def loop_context_size(unknowns: int, arguments: int) -> int:
    return 3 + 5 * unknowns + arguments + unknowns**2


_REALS = """
    t stop target pause
    step rtol atol max_step output_step output_rate rows_logged_until
    h h_taken t_next t_end next_hit next_break shortest_delay window calm_until
"""
_COUNTS = """
    phase method order stages n own_states steps budget checkpoint interrupted culprit
    grid_index row_index logs_steps logs_events
    jumped state_jumped last_jumper crossed rate_known dense_known just_switched
    clocks flags jumps latches commits leaves modes alarms alarms_seen settles_twice instant_at
    guards extremes width rows row_capacity
    taps segments segment_capacity visible overlapped
    entries
"""
_FUNCTIONS = "derivative step_loop jacobian watch log tap event leave set_modes horizon"
_ARRAYS = """
    memory x x_next x_stage x_trial k dense error out tableau_a tableau_c tableau_e tableau_p
    clock_times clock_places flag_places event_places commit_places leave_places mode_places alarm_places
    samples bracket peaks best crossings row_buffer history tap_samples
    lu lu_starts lu_columns lu_diagonal lu_order lu_work slopes slope_places
"""
RUN = np.dtype(
    [(name, np.float64) for name in _REALS.split()]
    + [(name, np.int64) for name in f"{_COUNTS} {_FUNCTIONS} {_ARRAYS}".split()],
    align=True,
)
