"""Lagrange multipliers at the designs of a front, and what they say. Nothing here is proved.

`local.py` gives smooth pieces of the model, `polishing.py` moves a design to a stationary point,
and `multipliers.py` fits the multipliers there. `explaining.py` turns them into prices.
"""
