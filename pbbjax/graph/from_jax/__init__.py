"""From a function in `jax.numpy` to a graph."""
