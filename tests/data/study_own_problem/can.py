import jax.numpy as jnp

import pbbjax


def can(x, price):
    return price * 2 * jnp.pi * x[0] * (x[0] + x[1]), jnp.pi * x[0] ** 2 * x[1]


slender = pbbjax.Constraint(lambda x, price: x[1] / x[0], lower=1.5, upper=4)
problem = pbbjax.Problem(can, 1, [6, 15], maximize=[False, True], constraints=slender, args=(0.02,))
