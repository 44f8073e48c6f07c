"""Primitives that make complex numbers and take them apart. `Pairs` does the arithmetic."""

from pbbjax.graph.pairs import Pairs
from pbbjax.graph.primitives.elementwise import scalar
from pbbjax.graph.primitives.table import COMPLEX, FLOATS, Call


@scalar("complex", FLOATS + COMPLEX)
def join(call: Call, real: int, imaginary: int) -> int:
    return call.g.joined(real, imaginary)


@scalar("real imag", FLOATS + COMPLEX)
def part(call: Call, z: int) -> int:
    return call.g.parts(z)[call.equation.primitive.name == "imag"]


@scalar("conj", FLOATS + COMPLEX, "input_dtype")
def conjugate(call: Call, z: int) -> int:
    assert isinstance(call.g, Pairs)
    return call.g.conjugate(z)
