"""A large convex model as sparse matrices, and as curves of single columns.

`form.py` reads a program into matrices and terms, which give its values. `lifting.py` makes a
separable relaxation of those, and refuses what is not convex.
"""
