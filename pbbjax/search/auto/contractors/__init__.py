"""The bounds of the default method, each behind the one verb of `contractor.py`."""
