"""Rewrites stocks that step through `min`, `max` and `if`, so that each step uses them once.

In `level + min(inflow, size - level)`, intervals and forms count the error of `level` twice, so it
doubles in each step. In `min(level + inflow, size)` it stays as it is, and the flow is the
difference of two levels. All steps are identities on the problem's box, in exact fractions.

`uses.py` looks at the graph's shape, `reading.py` turns its nodes into sums of `atoms.py`, and
`writing.py` turns those back. On the way, `signs.py` proves inequalities, `kinks.py` drops the
kinks that they decide, and `levels.py` moves sums inside the others. `rule.py` starts it all.
"""
