"""The default method: a branch and bound that chooses its formulation and its bounds as it goes.

A `Tree` searches one formulation of the model: the original, the aggregated or the extended one.
It is a branching rule, a list of `contractors/`, and a way to find points. `scheduler.py` says
which tree works next.
"""
