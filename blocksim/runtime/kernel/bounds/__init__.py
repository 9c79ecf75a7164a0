"""Computed bounds on the diagram's expressions over a span of time, and the searches that rest on them.

Sampling a signal can miss a narrow dip or alias a sine. So the expressions themselves are run on Taylor
models, which enclose every value that they take. Read `taylor` and `functions` (the arithmetic) and `tape`
(its interpreter). Then `crossings` finds events, `peaks` finds the extremes of metrics, `pieces` follows
their signals, and `resolution` keeps steps and logged rows short enough for the sources.
"""
