"""The primitive behind `convolve`, `correlate` and convolutional layers."""

import itertools

import numpy as np

from pbbjax.graph.from_jax.primitives.reductions import require_full_precision
from pbbjax.graph.from_jax.primitives.table import COMPLEX, NUMBERS, Call, Objection, array_of, rule

_GEOMETRY = "window_strides padding lhs_dilation rhs_dilation"


@rule(
    "conv_general_dilated",
    NUMBERS + COMPLEX,
    f"{_GEOMETRY} dimension_numbers feature_group_count batch_group_count precision "
    "preferred_element_type",
)
def convolution(call: Call, signal: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    g, params = call.g, call.params
    require_full_precision(call)
    if params["batch_group_count"] != 1:
        raise Objection(f"batch_group_count={params['batch_group_count']}")
    # As (batch, channel, *space), (output, channel, *space) and (batch, output, *space).
    signal_axes, kernel_axes, result_axes = params["dimension_numbers"]
    signal, kernel = signal.transpose(signal_axes), kernel.transpose(kernel_axes)
    shape = tuple(call.shape[axis] for axis in result_axes)
    geometry = (params[name] for name in _GEOMETRY.split())
    overlaps = list(map(_overlaps, signal.shape[2:], kernel.shape[2:], shape[2:], *geometry))
    channels, per_group = kernel.shape[1], shape[1] // params["feature_group_count"]

    def element(batch: int, output: int, *place: int) -> int:
        call.check_size()
        own = [(output // per_group * channels + c, c) for c in range(channels)]
        meetings = itertools.product(
            own, *(axis[i] for axis, i in zip(overlaps, place, strict=True))
        )
        indices = (zip(*meeting, strict=True) for meeting in meetings)
        return call.typed(
            g.total(g.mul(signal.item(batch, *i), kernel.item(output, *k)) for i, k in indices)
        )

    result = array_of(itertools.starmap(element, np.ndindex(shape)), shape)
    return result.transpose(np.argsort(result_axes))


def _overlaps(
    length: int, taps: int, places: int, stride: int, padding: tuple[int, int], gap: int, step: int
) -> list[list[tuple[int, int]]]:
    """For each place on one axis, the indices of the signal and of the kernel that meet there."""

    def at(start: int) -> list[tuple[int, int]]:
        spread = ((divmod(start + k * step, gap), k) for k in range(taps))
        return [(i, k) for (i, between), k in spread if not between and 0 <= i < length]

    return [at(place * stride - padding[0]) for place in range(places)]
