"""The walker: an interpreter of a function's syntax tree, built up in layers.

`natives` calls code that is not walked, `calls` decides what is, `objects` has attributes, items
and operators, and `expressions` and `statements` have the syntax.
"""
