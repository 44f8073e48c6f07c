"""Turns a function that is written in plain Python into a graph.

Python and its libraries do whatever does not depend on x, on the user's own objects. What does is
a stand-in for nodes of the graph. `python/` walks the function's syntax tree, so that it can take
both arms of a branch and sees every call; `libraries/` has the rules for those calls.
"""
