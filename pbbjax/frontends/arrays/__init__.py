"""What a function holds in place of NumPy's arrays and of numbers that depend on x.

A stand-in is a real NumPy array of nodes. NumPy itself slices, reshapes, joins and assigns those,
so views and in-place updates mean what they always mean. Common arithmetic makes nodes directly.
The rest is read from its twin in `jax.numpy`, so that each array function has one set of rules.
"""
