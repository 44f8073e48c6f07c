"""Machine designs, each with integer variables."""

import jax.numpy as jnp
from jax import Array

from pbbjax.modelling.constraint import Constraint
from pbbjax.modelling.problem import Problem

from .entry import published


@published("Osyczka and Kundu (1995); Ray and Liew (2002)")
def disc_brake() -> Problem:
    """Mass against stopping time of a multiple-disc brake."""

    def ring(x: Array) -> tuple[Array, Array]:
        """R^2 - r^2, and (R^3 - r^3) / (R^2 - r^2) with the common factor R - r cancelled."""
        inner, outer = x[0], x[1]
        return outer**2 - inner**2, (outer**2 + outer * inner + inner**2) / (outer + inner)

    def objectives(x: Array) -> list[Array]:
        (area, lever), force, surfaces = ring(x), x[2], x[3]
        return [4.9e-5 * area * (surfaces - 1), 9.82e6 / (force * surfaces * lever)]

    def margins(x: Array) -> list[Array]:
        (area, lever), force, surfaces = ring(x), x[2], x[3]
        return [
            x[1] - x[0] - 20,  # width of the ring
            30 - 2.5 * (surfaces + 1),  # length
            0.4 - force / (3.14 * area),  # pressure
            1 - 2.22e-3 * force * lever / area,  # temperature
            2.66e-2 * force * surfaces * lever - 900,  # torque
        ]

    return Problem(
        objectives,
        [55, 75, 1000, 2],
        [80, 110, 3000, 20],
        constraints=Constraint(margins, lower=0),
        integers=[3],
        variable_names=["inner_radius", "outer_radius", "force", "friction_surfaces"],
        objective_names=["mass", "stopping_time"],
    )


@published("Farhang-Mehr and Azarm (2002), as RE35 of Tanabe and Ishibuchi (2020)")
def speed_reducer() -> Problem:
    """Volume against shaft stress of a gearbox."""

    def stress(x: Array, shaft: int) -> Array:
        bending = 745 * x[3 + shaft] / (x[1] * x[2])
        return jnp.sqrt(bending**2 + (1.69e7, 1.575e8)[shaft]) / (0.1 * x[5 + shaft] ** 3)

    def objectives(x: Array) -> list[Array]:
        face, module, teeth, lengths, diameters = x[0], x[1], x[2], x[3:5], x[5:]
        gears = 0.7854 * face * module**2 * (10 * teeth**2 / 3 + 14.933 * teeth - 43.0934)
        shafts = diameters**2 * (7.477 * diameters + 0.7854 * lengths - 1.508 * face)
        return [gears + jnp.sum(shafts), stress(x, 0)]

    def margins(x: Array) -> list[Array]:
        face, module, teeth, lengths, diameters = x[0], x[1], x[2], x[3:5], x[5:]
        deflections = lengths**3 / (module * teeth * diameters**4)
        return [
            1 / 27 - 1 / (face * module**2 * teeth),  # bending of the teeth
            1 / 397.5 - 1 / (face * module**2 * teeth**2),  # contact stress
            1 / 1.93 - deflections[0],
            1 / 1.93 - deflections[1],
            40 - module * teeth,
            12 - face / module,
            face / module - 5,
            lengths[0] - 1.5 * diameters[0] - 1.9,
            lengths[1] - 1.1 * diameters[1] - 1.9,
            1300 - stress(x, 0),
            1100 - stress(x, 1),
        ]

    shafts = [f"shaft_{k}_{measure}" for measure in ("length", "diameter") for k in (1, 2)]
    return Problem(
        objectives,
        [2.6, 0.7, 17, 7.3, 7.3, 2.9, 5],
        [3.6, 0.8, 28, 8.3, 8.3, 3.9, 5.5],
        constraints=Constraint(margins, lower=0),
        integers=[2],
        variable_names=["face_width", "tooth_module", "pinion_teeth", *shafts],
        objective_names=["volume", "stress"],
    )


@published("Deb and Srinivasan (2006), as RE36 of Tanabe and Ishibuchi (2020)")
def gear_train() -> Problem:
    """Error in the gear ratio against the largest gear; all integers."""
    wanted = 6.931

    def error(x: Array) -> Array:
        return abs(wanted - x[2] * x[3] / (x[0] * x[1]))

    return Problem(
        lambda x: [error(x), jnp.max(x)],
        [12] * 4,
        [60] * 4,
        constraints=Constraint(error, upper=wanted / 2),
        integers=range(4),
        variable_names=["driver_1_teeth", "driver_2_teeth", "driven_1_teeth", "driven_2_teeth"],
        objective_names=["ratio_error", "most_teeth"],
    )
