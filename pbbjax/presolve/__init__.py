"""What is learnt from a graph, or done to it, before the search.

`reformulation.RULES` lists the rules that rewrite a graph for bounds. `identities.py` rewrites it
for points too. `integrality.py` and `aggregation.py` leave it as it is, and find structure in it.
"""
