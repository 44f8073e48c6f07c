"""The walker: an interpreter of a function's syntax tree, built up in layers.

`natives` and `library` call code that is not walked, and `calls` decides what is. `iteration`,
`operators` and `members` do what Python does with values, and `expressions` and `statements` have
the syntax.
"""
