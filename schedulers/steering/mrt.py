"""Power for maximum-ratio transmission, by inner approximation: Algorithm 2.

A *stream* is one unit sending to one user. ``coupling[i, j]`` is what stream j's whole budget
brings to stream i's user, over the noise. Power is a share of the unit's budget; rates are in nats.
"""

import functools
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from tracekit.base.arrays import Floats, Ints

_CONVERGED = 1e-3  # relative rise of the objective
_SLACK = 1e-5
_LEAST_SINR = 1e-4  # at the start: a stream without power would never get any
_ROOM = 0.95  # minimum rates that are scaled back leave this much room to move in


class Problem(NamedTuple):
    coupling: Floats
    unit: Ints  # (stream,), numbered from 0 without gaps
    weights: Floats
    minimum: Floats

    def sinr(self, power: Floats) -> Floats:
        own = self.coupling.diagonal()
        return own * power / ((self.coupling - np.diag(own)) @ power + 1)

    def objective(self, power: Floats) -> float:
        return float(self.weights @ np.log1p(self.sinr(power)))

    def meets_minimum(self, power: Floats) -> bool:
        return bool((np.log1p(self.sinr(power)) >= self.minimum * (1 - _SLACK)).all())


class SolverFailure(Exception):
    """The convex program was not solved; the last iterate stands."""


def feasible_start(problem: Problem) -> tuple[Problem, Floats, bool]:
    """The problem with minimum rates that can be met, power that meets them, and if they were cut.

    In place of the successive programs (26): for given SINRs the least power solves a linear
    system, so bisection finds the largest common share of the rates exactly.
    """
    equal = 1 / np.bincount(problem.unit)[problem.unit]
    if problem.meets_minimum(equal):
        return problem, equal, False
    power = _least_power(problem, 1.0)
    if power is not None:
        return problem, power, False
    low, high = 0.0, 1.0
    for _ in range(24):
        middle = (low + high) / 2
        low, high = (middle, high) if _least_power(problem, middle) is not None else (low, middle)
    power = _least_power(problem, low) if low else None
    return (
        problem._replace(minimum=problem.minimum * low * _ROOM),
        equal if power is None else power,
        True,
    )


def _least_power(problem: Problem, share: float) -> Floats | None:
    own = problem.coupling.diagonal()
    small = _LEAST_SINR * problem.sinr(1 / np.bincount(problem.unit)[problem.unit])
    target = np.maximum(np.expm1(np.minimum(problem.minimum * share, 50)), small) / own
    try:
        power = np.linalg.solve(
            np.eye(len(own)) - target[:, None] * (problem.coupling - np.diag(own)), target
        )
    except np.linalg.LinAlgError:
        return None
    fullest = np.bincount(problem.unit, power).max()
    return power / fullest if power.min() > 0 and fullest <= 1 else None


def improvements(problem: Problem, power: Floats, max_iterations: int) -> Iterator[Floats]:
    """Ever better power, each the optimum of Eq. (25) around the last."""
    for _ in range(max_iterations):
        sinr, own = problem.sinr(power), problem.coupling.diagonal()
        # Eq. (24) in s = √power: rate ≥ constant + linear·s − quadratic @ s².
        heard = problem.coupling @ power + 1
        linear = 2 * own * np.sqrt(power) * (1 + sinr) / heard
        quadratic = (sinr / heard)[:, None] * problem.coupling
        constant = np.log1p(sinr) - sinr - sinr / heard
        following = _without_minimum(problem, linear, quadratic)
        if not problem.meets_minimum(following):
            following = _with_minimum(problem, constant, linear, quadratic)
        before = problem.objective(power)
        if problem.objective(following) < before * (1 - _CONVERGED) or not problem.meets_minimum(
            following
        ):
            raise SolverFailure
        if problem.objective(following) <= before:
            return
        yield (power := following)
        if problem.objective(power) < before * (1 + _CONVERGED):
            return


def _without_minimum(problem: Problem, linear: Floats, quadratic: Floats) -> Floats:
    """Then Eq. (25) separates, but for one multiplier per unit."""
    gain, cost = problem.weights * linear / 2, problem.weights @ quadratic + 1e-300
    high = np.sqrt(np.bincount(problem.unit, gain**2))
    low = np.zeros_like(high)
    for _ in range(40):
        middle = (low + high) / 2
        over = np.bincount(problem.unit, (gain / (cost + middle[problem.unit])) ** 2) > 1
        low, high = np.where(over, middle, low), np.where(over, high, middle)
    return (gain / (cost + high[problem.unit])) ** 2


def _with_minimum(problem: Problem, constant: Floats, linear: Floats, quadratic: Floats) -> Floats:
    import cvxpy

    # Each amplitude is scaled by its own curvature, as gains span many orders of magnitude.
    scale = 1 / np.sqrt(np.maximum(quadratic.max(axis=0), 1.0))
    bound = problem.minimum > 0
    values = {
        "gain": problem.weights * linear * scale,
        "cost": problem.weights @ quadratic * scale**2,
        "spare": np.where(bound, constant - problem.minimum, 1.0),
        "linear": linear * scale * bound,
        "quadratic": quadratic * scale**2 * bound[:, None],
        "budget": (np.arange(problem.unit.max() + 1)[:, None] == problem.unit) * scale**2,
    }
    program = _program(*values["budget"].shape)
    for name, value in values.items():
        program.param_dict[name].value = value
    try:
        with warnings.catch_warnings(
            action="ignore"
        ):  # an inaccurate solution is checked by the caller
            program.solve(solver=cvxpy.CLARABEL, warm_start=False)
    except cvxpy.SolverError:
        raise SolverFailure from None
    if program.var_dict["amplitude"].value is None:
        raise SolverFailure
    power = (program.var_dict["amplitude"].value * scale) ** 2
    return power / max(1.0, np.bincount(problem.unit, power).max())


@functools.lru_cache(maxsize=32)
def _program(n_unit: int, n_stream: int) -> Any:
    """Eq. (25) with parameters, so that CVXPY compiles it once per size."""
    import cvxpy

    amplitude, power = cvxpy.Variable(n_stream, "amplitude"), cvxpy.Variable(n_stream)
    gain, cost, spare, linear = (
        cvxpy.Parameter(n_stream, name) for name in ("gain", "cost", "spare", "linear")
    )
    constraints = [
        cvxpy.square(amplitude) <= power,
        spare + cvxpy.multiply(linear, amplitude)
        >= cvxpy.Parameter((n_stream, n_stream), "quadratic") @ power,
        cvxpy.Parameter((n_unit, n_stream), "budget") @ power <= 1,
    ]
    return cvxpy.Problem(cvxpy.Maximize(gain @ amplitude - cost @ power), constraints)
