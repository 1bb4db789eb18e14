"""Moré and Thuente's line search (ACM TOMS 20(3), 1994), for the strong Wolfe conditions.

The caller evaluates the function, so that one kernel serves any cost:

    search = begin(value, slope)
    while not done: search, step, done = advance(search, (step, value(step), slope(step)), limit)
"""

import math

from ndt_loc.jit import subroutine

Sample = tuple[float, float, float]  # step, value, slope
Search = tuple[Sample, Sample, Sample, bool]  # start, best end, other end, minimum is bracketed

_DECREASE = 1e-4  # μ of the strong Wolfe conditions
_CURVATURE = 0.5  # their η


@subroutine
def _cubic_minimum(a: Sample, b: Sample) -> float:
    """Of the cubic with both values and slopes; NaN if it has none."""
    mix = a[2] + b[2] - 3.0 * (a[1] - b[1]) / (a[0] - b[0])
    square = mix * mix - a[2] * b[2]
    if square < 0.0:
        return math.nan
    root = math.copysign(math.sqrt(square), b[0] - a[0])
    return b[0] - (b[0] - a[0]) * (b[2] + root - mix) / (b[2] - a[2] + 2.0 * root)


@subroutine
def _next_step(best: Sample, other: Sample, trial: Sample, bracketed: bool) -> float:
    """The four cases of the paper's section 4."""
    span, cubic = trial[0] - best[0], _cubic_minimum(best, trial)
    if trial[1] > best[1]:
        quadratic = best[0] + 0.5 * span * best[2] / (best[2] - (trial[1] - best[1]) / span)
        return cubic if abs(cubic - best[0]) < abs(quadratic - best[0]) else (cubic + quadratic) / 2
    secant = best[0] + span * best[2] / (best[2] - trial[2])
    if trial[2] * best[2] < 0.0:
        return cubic if abs(cubic - trial[0]) >= abs(secant - trial[0]) else secant
    limit = trial[0] + (0.66 * (other[0] - trial[0]) if bracketed else 4.0 * span)
    if abs(trial[2]) < abs(best[2]):
        cubic = cubic if (cubic - trial[0]) * span > 0.0 else limit
        cubic_is_nearer = abs(cubic - trial[0]) < abs(secant - trial[0])
        step = cubic if cubic_is_nearer == bracketed else secant
        return min(step, limit) if span > 0.0 else max(step, limit)
    return _cubic_minimum(trial, other) if bracketed else limit


@subroutine
def begin(value: float, slope: float) -> Search:
    # Ends are kept as ψ(α) = φ(α) - φ(0) - μ α φ'(0), whose minima decrease φ sufficiently.
    origin = 0.0, 0.0, (1.0 - _DECREASE) * slope
    return (0.0, value, slope), origin, origin, False


@subroutine
def advance(search: Search, sample: Sample, max_step: float) -> tuple[Search, float, bool]:
    """The narrowed search, the step to try next or to take, and whether to take it."""
    start, best, other, bracketed = search
    step, required = sample[0], _DECREASE * start[2]
    trial = step, sample[1] - start[1] - step * required, sample[2] - required
    flat_enough = abs(sample[2]) <= -_CURVATURE * start[2]
    if trial[1] <= 0.0 and (flat_enough or (step >= max_step and trial[2] < 0.0)):
        return search, step, True
    proposal = _next_step(best, other, trial, bracketed)
    if trial[1] > best[1]:
        other, bracketed = trial, True
    elif trial[2] * (best[0] - step) < 0.0:
        best, other, bracketed = trial, best, True
    else:
        best = trial
    if bracketed and not min(best[0], other[0]) < proposal < max(best[0], other[0]):
        proposal = 0.5 * (best[0] + other[0])
    return (start, best, other, bracketed), min(proposal, max_step), False


@subroutine
def best_step(search: Search) -> float:
    """What to take when the trials run out."""
    return search[1][0]
