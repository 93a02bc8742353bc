"""Power for maximum-ratio transmission, by inner approximation: Algorithm 2.

A *stream* is one unit sending to one user. ``coupling[i, j]`` is what stream j's whole budget
brings to stream i's user, over the noise. Power is a share of the unit's budget; rates are in nats.
"""

import functools
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from tracekit.base.arrays import Floats, Ints
from tracekit.schedulers.steering.mrt_kernels import (
    Goal,
    best_on_bound,
    disturbance,
    lower_bound,
    stretched,
    value_of,
)

_CONVERGED = 1e-3  # relative rise of the objective
_SLACK = 1e-5
_LEAST_SINR = 1e-4  # at the start: a stream without power would never get any
_OVERSHOOT = 1.01  # of an SINR that is approached while the interference still moves

# Replays on threads share the compiled programs, and CVXPY's own global state.
_SOLVING = threading.Lock()


class Problem(NamedTuple):
    coupling: Floats
    unit: Ints  # (stream,), numbered from 0 without gaps
    weights: Floats
    minimum: Floats

    def sinr(self, power: Floats) -> Floats:
        return self.coupling.diagonal() * power / disturbance(self.coupling, power)

    def equal_power(self) -> Floats:
        return 1 / np.bincount(self.unit)[self.unit]

    def objective(self, power: Floats) -> float:
        return float(self.weights @ np.log1p(self.sinr(power)))

    def meets_minimum(self, power: Floats) -> bool:
        return bool((np.log1p(self.sinr(power)) >= self.minimum * (1 - _SLACK)).all())


class SolverFailure(Exception):
    """The convex program was not solved; the last iterate stands."""


def feasible_start(problem: Problem) -> Floats | None:
    """Power that meets the minimum rates, or None if there is none.

    In place of the successive programs (26): for given SINRs the least power solves a linear
    system.
    """
    equal, own = problem.equal_power(), problem.coupling.diagonal()
    if problem.meets_minimum(equal):
        return equal
    target = np.maximum(np.expm1(problem.minimum), _LEAST_SINR * problem.sinr(equal)) / own
    try:
        power = np.linalg.solve(
            np.eye(len(own)) - target[:, None] * (problem.coupling - np.diag(own)), target
        )
    except np.linalg.LinAlgError:
        return None
    fullest = np.bincount(problem.unit, power).max()
    return power / fullest if power.min() > 0 and fullest <= 1 else None


def improvements(problem: Problem, power: Floats, max_iterations: int) -> Iterator[Floats]:
    """Ever better power, each the optimum of Eq. (25) around the last, or further that way."""
    weights, no_ceiling = problem.weights, np.ones(len(power))
    before, is_bound = problem.objective(power), problem.minimum.any()
    goal = Goal(weights, problem.minimum * (1 - _SLACK / 2), np.full(len(power), np.inf))
    for _ in range(max_iterations):
        constant, linear, quadratic = lower_bound(problem.coupling, power)
        following = best_on_bound(weights * linear, weights @ quadratic, problem.unit, no_ceiling)
        if is_bound and not problem.meets_minimum(following):
            following = _with_minimum(problem, constant, linear, quadratic)
            if not problem.meets_minimum(following):
                raise SolverFailure
        following = stretched(problem.coupling, problem.unit, goal, power, following)
        after = problem.objective(following)
        if after < before * (1 - _CONVERGED):
            raise SolverFailure
        if after <= before:
            return
        yield (power := following)
        if after < before * (1 + _CONVERGED):
            return
        before = after


def scaled_back(problem: Problem, max_iterations: int) -> Floats:
    """For minimum rates that cannot all be met: the same steps, with those rates as ceilings."""
    weights, target = problem.weights, np.expm1(problem.minimum) * _OVERSHOOT
    power = problem.equal_power() * (target > 0)
    best, best_value, goal = power, -1.0, Goal(weights, np.zeros(len(power)), problem.minimum)
    for _ in range(max_iterations):
        _, linear, quadratic = lower_bound(problem.coupling, power)
        enough = target * disturbance(problem.coupling, power) / problem.coupling.diagonal()
        following = best_on_bound(weights * linear, weights @ quadratic, problem.unit, enough)
        power = stretched(problem.coupling, problem.unit, goal, power, following)
        value = value_of(problem.coupling, goal, power)
        if value > best_value:
            best, best_value = power, value
    return best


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
    with _SOLVING:
        program = _program(*values["budget"].shape)
        for name, value in values.items():
            program.param_dict[name].value = value
        # Not program.solve, which warns of an inaccurate solution: the caller checks each one.
        data, chain, inverse = program.get_problem_data(cvxpy.CLARABEL, solver_opts={})
        try:
            solution = chain.invert(chain.solve_via_data(program, data), inverse)
        except cvxpy.SolverError:
            raise SolverFailure from None
    amplitude = solution.primal_vars.get(program.var_dict["amplitude"].id)
    if amplitude is None:
        raise SolverFailure
    power = (amplitude * scale) ** 2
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
