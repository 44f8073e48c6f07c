"""What can be proved about a box, and the linear programs that say what to try to prove.

The routines speak of one box, in the arrays of `interval/arrays.py`. They are recorded on a tape
together with the formula, and the interpreter then runs them on all boxes at once.
"""
