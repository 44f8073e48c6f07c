"""The settings of the two evolutionary algorithms, which are also their method objects."""

import math
from dataclasses import dataclass
from numbers import Integral, Real


@dataclass(frozen=True, kw_only=True)
class _Settings:
    """What both algorithms have, and the checks on it."""

    population: int = 200
    generations: int = 300
    penalty: float = 1.0
    mutation_rate: float | None = None
    mutation_index: float = 20.0

    def __post_init__(self) -> None:
        self._check_count("population", least=4)
        self._check_count("generations", least=0)
        self._check_number("penalty")
        self._check_number("mutation_index")
        if self.mutation_rate is not None:
            self._check_number("mutation_rate", most=1)

    def _check_count(self, name: str, least: int) -> None:
        value = getattr(self, name)
        message = f"{type(self).__name__}: {name} must be an integer of at least {least}"
        if isinstance(value, bool) or not isinstance(value, Integral):
            raise TypeError(f"{message}, got {value!r}.")
        if int(value) < least:
            raise ValueError(f"{message}, got {value!r}.")
        object.__setattr__(self, name, int(value))

    def _check_number(self, name: str, most: float = math.inf) -> None:
        value = getattr(self, name)
        wanted = "a finite number of at least 0" if most == math.inf else f"between 0 and {most}"
        message = f"{type(self).__name__}: {name} must be {wanted}, got {value!r}."
        if isinstance(value, bool) or not isinstance(value, Real):
            raise TypeError(message)
        if not (math.isfinite(value) and 0 <= float(value) <= most):
            raise ValueError(message)
        object.__setattr__(self, name, float(value))


@dataclass(frozen=True, kw_only=True)
class NSGA2(_Settings):
    """NSGA-II (Deb, Pratap, Agarwal and Meyarivan, 2002). It finds points and proves nothing.

    Attributes:
        population: Points kept from one generation to the next; at least 4.
        generations: Generations bred after the first, random one.
        penalty: Weight of the summed constraint violation that is added to each scaled
            objective. As a method of its own, it raises that while most members are infeasible.
        mutation_rate: Chance that a variable mutates; ``None`` is 1/n, and at most 1/2.
        mutation_index: Distribution index of polynomial mutation; larger means smaller steps.
        crossover_rate: Chance that a child mixes two parents instead of copying one.
        crossover_index: Distribution index of simulated binary crossover; larger keeps
            children nearer their parents.
    """

    crossover_rate: float = 0.9
    crossover_index: float = 15.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_number("crossover_rate", most=1)
        self._check_number("crossover_index")


@dataclass(frozen=True, kw_only=True)
class MOEAD(_Settings):
    """MOEA/D-DE (Li and Zhang, 2009). It finds points and proves nothing.

    Attributes:
        population: Number of Tchebycheff subproblems, each holding one point; at least 4.
        generations: Generations bred after the first, random one.
        penalty: Weight of the summed constraint violation that is added to each scaled
            objective. As a method of its own, it raises that while most members are infeasible.
        mutation_rate: Chance that a variable mutates; ``None`` is 1/n, and at most 1/2.
        mutation_index: Distribution index of polynomial mutation; larger means smaller steps.
        crossover_rate: Chance that a variable takes the differential step (CR).
        differential_weight: Length of that step, as a share of two parents' difference (F).
        neighbours: Size of a subproblem's neighbourhood, itself included (T); ``None`` is a
            tenth of the population, and at least 4.
        neighbour_rate: Chance that a child is bred and placed within the neighbourhood
            instead of the whole population (delta).
        replacements: The most subproblems that one child may take over (n_r).
    """

    crossover_rate: float = 1.0
    differential_weight: float = 0.5
    neighbours: int | None = None
    neighbour_rate: float = 0.9
    replacements: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_number("crossover_rate", most=1)
        self._check_number("differential_weight", most=2)
        self._check_number("neighbour_rate", most=1)
        self._check_count("replacements", least=1)
        if self.neighbours is not None:
            self._check_count("neighbours", least=2)
            if self.neighbours > self.population:
                raise ValueError(
                    f"MOEAD: neighbours must be at most the population ({self.population}), "
                    f"got {self.neighbours}."
                )
