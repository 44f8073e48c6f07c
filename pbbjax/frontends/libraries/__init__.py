"""The rules for Python's own functions, its standard library and pandas."""
