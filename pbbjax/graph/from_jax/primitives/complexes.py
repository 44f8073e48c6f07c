"""Primitives that make complex numbers and take them apart. `Pairs` does the arithmetic."""

from pbbjax.graph.complex_numbers import Pairs
from pbbjax.graph.from_jax.primitives.elementwise import scalar
from pbbjax.graph.from_jax.primitives.table import COMPLEX, FLOATS, Call


@scalar("complex", FLOATS + COMPLEX)
def join(call: Call, real: int, imaginary: int) -> int:
    assert isinstance(call.g, Pairs)
    return call.g.rejoined(real, imaginary)


@scalar("real imag", FLOATS + COMPLEX)
def part(call: Call, z: int) -> int:
    taken = call.g.parts(z)[call.equation.primitive.name == "imag"]
    if call.g.nodes[z][0] == "complex":  # a real node can stand for a complex number
        call.g.wholes[taken] = z
    return taken


@scalar("conj", FLOATS + COMPLEX, "input_dtype")
def conjugate(call: Call, z: int) -> int:
    assert isinstance(call.g, Pairs)
    return call.g.conjugate(z)
