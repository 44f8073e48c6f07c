"""Designs whose models are response surfaces, fitted to simulations. Three to five objectives."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from pbbjax.modelling.constraint import Constraint
from pbbjax.modelling.problem import Problem

from .entry import published


@published("Gu et al. (2001); Jain and Deb (2014)")
def car_side_impact() -> Problem:
    """Weight against passenger load and intrusion speed in a side crash."""

    def responses(x: Array) -> list[Array]:
        a, b, c, d, e, f, g = x
        middle_chest = 0.214 - 0.0587118 * a + 0.030408 * c + e * (0.00817 - 0.00364 * f)
        return [
            1.16 - 0.3717 * b * d - 0.0092928 * c,  # load on the abdomen
            # The viscous criterion at the upper, middle and lower chest:
            0.261 - a * (0.06486 + 0.0159 * b) - 0.019 * b * g + 0.0144 * c * e + 0.0154464 * f,
            middle_chest + b * (0.03099 * f - 0.018 * (g + b)),
            0.74 + b * (0.227 * b - 0.61) - 0.031296 * c - 0.031872 * g,
            # The deflection of the upper, middle and lower rib:
            28.98 + 3.818 * c - 4.2 * a * b + 1.27296 * f - 2.68065 * g,
            35.31728 + 2.95 * c - b * (5.057 * a + 3.795) - 3.4431 * g,
            46.36 - 9.9 * b - 4.4505 * a,
            4.72 - 0.5 * d - 0.19 * b * c,  # pubic force
            10.58 - b * (0.674 * a + 0.67275),  # speed of the B-pillar
            16.45 - 0.489 * c * g - 0.843 * e * f,  # speed of the front door
        ]

    def objectives(x: Array) -> list[Array]:
        *_, force, pillar, door = responses(x)
        weight = 1.98 + jnp.sum(x * np.array([4.9, 6.67, 6.98, 4.01, 1.78, 1e-5, 2.73]))
        return [weight, force, (pillar + door) / 2]

    return Problem(
        objectives,
        [0.5, 0.45, 0.5, 0.5, 0.875, 0.4, 0.4],
        [1.5, 1.35, 1.5, 1.5, 2.625, 1.2, 1.2],
        constraints=Constraint(responses, upper=[1, 0.32, 0.32, 0.32, 32, 32, 32, 4, 9.9, 15.7]),
        variable_names=[
            "pillar_inner",
            "pillar_reinforcement",
            "floor_side",
            "cross_members",
            "door_beam",
            "door_beltline",
            "roof_rail",
        ],
        objective_names=["weight", "pubic_force", "intrusion_speed"],
    )


@published("Liao et al. (2008), as RE34 of Tanabe and Ishibuchi (2020)")
def vehicle_crashworthiness() -> Problem:
    """Mass against deceleration and toe-board intrusion in frontal crashes."""

    def objectives(x: Array) -> list[Array]:
        a, b, c, d, e = x
        densities = np.array([2.3573285, 2.3220035, 4.5688768, 7.7213633, 4.4559504])
        deceleration = (
            6.5856
            + a * (1.15 - 0.1106 * a - 0.3695 * d + 0.0861 * e)
            + b * (0.3628 * d - 1.0427)
            + c * (0.9738 - 0.3437 * c)
            + d * (0.8364 + 0.1764 * d)
        )
        intrusion = (
            -0.0551
            + a * (0.0181 - 0.0073 * b)
            + b * (0.1024 - 0.0241 * b + 0.024 * c - 0.0118 * d)
            + c * (0.0421 - 0.0204 * d - 0.008 * e)
            + 0.0109 * d**2
        )
        return [1640.2823 + jnp.sum(x * densities), deceleration, intrusion]

    return Problem(
        objectives,
        [1] * 5,
        [3] * 5,
        variable_names=[f"thickness_{k}" for k in range(1, 6)],
        objective_names=["mass", "deceleration", "intrusion"],
    )


@published("Vaidyanathan et al. (2003), as RE37 of Tanabe and Ishibuchi (2020)")
def rocket_injector() -> Problem:
    """Two temperatures against combustion length of an injector, all normalised."""

    def objectives(x: Array) -> list[Array]:
        a, h, o, t = x
        face = (
            0.692
            + a * (0.477 - 0.167 * a - 0.0129 * h - 0.0634 * o - 0.0521 * t)
            + h * (-0.687 + 0.0796 * h - 0.0257 * o + 0.00156 * t)
            + o * (-0.08 + 0.0877 * o + 0.00198 * t)
            + t * (-0.065 + 0.0184 * t)
        )
        length = (
            0.153
            + a * (-0.322 + 0.175 * a + 0.0185 * h - 0.251 * o + 0.0134 * t)
            + h * (0.396 - 0.0701 * h + 0.179 * o + 0.0296 * t)
            + o * (0.424 + 0.015 * o + 0.0752 * t)
            + t * (0.0226 + 0.0192 * t)
        )
        tip = (
            0.37
            + a * (-0.205 + 0.0141 * h + 0.208 * o + 0.353 * t)
            + a
            * (a * (-0.135 + 0.202 * h - 0.281 * o) - h * (0.342 * h + 0.281 * o) - 0.184 * t**2)
            + h * (0.0307 + h * (0.0998 - 0.245 * o) + o * (-0.0301 + 0.281 * o))
            + o * (0.108 - 0.226 * o - 0.0497 * t)
            + t * (1.019 - 0.423 * t)
        )
        return [face, length, tip]

    return Problem(
        objectives,
        [0] * 4,
        [1] * 4,
        variable_names=["flow_angle", "hydrogen_area", "oxygen_area", "tip_thickness"],
        objective_names=["face_temperature", "combustion_length", "tip_temperature"],
    )


@published("Musselman and Talavage (1980); Ray, Tai and Seow (2001)")
def water_resources() -> Problem:
    """Five costs of a storm drainage system."""
    # Each row is a limit: a / (storage * treatment) + b * overflow + c <= d.
    a, b, c, d = np.transpose(
        [
            [0.00139, 4.94, -0.08, 1],
            [0.000306, 1.082, -0.0986, 1],
            [12.307, 49408.24, 4051.02, 50000],
            [2.098, 8046.33, -696.71, 16000],
            [2.138, 7883.39, -705.04, 10000],
            [0.417, 1721.26, -136.54, 2000],
            [0.164, 631.13, -54.58, 550],
        ]
    )

    def objectives(x: Array) -> list[Array]:
        storage, treatment, overflow = x
        return [
            106780.37 * (treatment + overflow) + 61704.67,
            3000 * storage,
            305700 * 2289 / (0.06 * 2289) ** 0.65 * treatment,
            250 * 2289 * jnp.exp(2.74 - 39.75 * treatment + 9.9 * overflow),
            25 * (1.39 / (storage * treatment) + 4940 * overflow - 80),
        ]

    return Problem(
        objectives,
        [0.01, 0.01, 0.01],
        [0.45, 0.1, 0.1],
        constraints=Constraint(lambda x: (a / (x[0] * x[1]) + x[2] * b + c) / d, upper=1),
        variable_names=["storage", "treatment_rate", "overflow_rate"],
        objective_names=["network", "storage_cost", "treatment", "flood_damage", "flood_loss"],
    )
