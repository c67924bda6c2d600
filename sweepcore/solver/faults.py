"""Why a point can fail, and what to do about it."""

from enum import IntEnum
from typing import NamedTuple, Self

from sweepcore.base import limits
from sweepcore.language.checks import Status

# The name of a setting that only a model's second kernel has. That kernel has the checks which are slow to compile or
# to run, and solves the points that the first gives up with `Cause.NEEDS_A_CLOSER_LOOK`.
LOOKS_CLOSER = "looks_closer"


class Fault(NamedTuple):
    """What the user is told of a `Cause`."""

    status: Status
    cause: str
    remedy: str


class Cause(IntEnum):
    """What a kernel reports, numbered from 0 in this order. The checks made before it runs are numbered on from these."""

    fault: Fault

    def __new__(cls, status: Status, cause: str, remedy: str) -> Self:
        member = int.__new__(cls, len(cls.__members__))
        member._value_, member.fault = int(member), Fault(status, cause, remedy)
        return member

    NONE = (Status.ok, "", "")
    DIVERGED = (
        Status.diverged,
        "a state became infinite or NaN",
        "Try a smaller time.dt. If that does not help, the equations themselves blow up there.",
    )
    OUT_OF_BOUNDS = (
        Status.out_of_bounds,
        "a state passed its min or max",
        "Check that no event or rate drives it there. If none does, try a smaller time.dt or time.tolerance.",
    )
    STIFF = (
        Status.not_converged,
        "the equations are stiff: a fast decay holds the step far below what accuracy needs",
        "The stiff method cannot take over with a delay, with individuals, or with so many linked patches and groups. "
        "Replace the fast process by its equilibrium, or use method = 'rk4' with a dt below its time scale.",
    )
    TOO_MANY_STEPS = (
        Status.not_converged,
        f"the tolerance was not met in {limits.MAX_ADAPTIVE_STEPS:,} steps",
        "Loosen time.tolerance, or shorten the run.",
    )
    TRAVEL = (
        Status.invalid,
        "network.travel or network.contact became negative, or travel sent more than everybody away",
        "Keep travel between 0 and 1, and contact at 0 or more.",
    )
    TOO_MANY_JUMPS = (
        Status.invalid,
        f"a periodic condition or a floor of the time jumps more than {limits.MAX_EVENTS:,} times",
        "Lengthen its period.",
    )
    UNSOLVED = (
        Status.not_converged,
        "the final size or the eigenvalue could not be found to full precision",
        "The point is probably within rounding of a threshold. Step it, with final(R).",
    )
    SINGULAR = (
        Status.not_converged,
        "even the shortest possible steps did not meet the tolerance",
        "A state probably blows up there, or a rate becomes infinite. Check the equations.",
    )
    PILES_UP = (
        Status.not_converged,
        f"events, switches or pulses pile up, at a pace of over {limits.MAX_EVENTS:,} a run",
        "Make sure that each event takes the state well away from its condition, and that a rule which "
        "switches on at one level switches off at another.",
    )
    SLIDES_ON_SEVERAL = (
        Status.not_converged,
        "the solution slides along several switches at once, and each one moves the others",
        "Let each rule switch on at one level and off at another, with two events, or smooth it with tanh.",
    )
    UNSTABLE = (Status.not_converged, "the step is unstable", "Shorten time.dt.")
    UNSETTLED = (
        Status.not_converged,
        "the step is unstable, and runs with shorter steps do not agree",
        "Loosen time.tolerance, or use method = 'adaptive'.",
    )
    PAST_THE_DATA = (
        Status.invalid,
        "a data series was read past its ends",
        'Give it outside = "hold" or a period, or more rows.',
    )
    BAD_RATE = (
        Status.invalid,
        "the rate of a flow or of a random event became negative, infinite or NaN",
        "Write what goes the other way as a flow of its own, such as crowding as a death, and guard any division by 0.",
    )
    TOO_MANY_EVENTS = (
        Status.not_converged,
        f"the run has more events than time.max_events allows (by default {limits.MAX_RANDOM_EVENTS:,})",
        'For large numbers use method = "binomial", with a dt. Or else raise the limit.',
    )
    TOO_MANY_INDIVIDUALS = (
        Status.diverged,
        f"a flow moves more than {limits.MAX_INDIVIDUALS:.0e} individuals in one step",
        "The population probably grows without bound. Limit its growth, or shorten the run.",
    )
    NEGATIVE_COUNT = (
        Status.out_of_bounds,
        "an event made a number of individuals negative",
        "Take no more than are there, as with min(X, 100).",
    )
    ABOVE_ITS_BOUND = (
        Status.not_converged,
        "no upper bound could be found for a rate that changes in time",
        'Write it so that no part of it overflows, or use method = "binomial".',
    )
    NO_TANGENT = (
        Status.invalid,
        "lyapunov is not defined: two switches are crossed at one instant, the solution rests on one, or a rate's "
        "derivative is infinite",
        "Let alike patches or groups differ a little, or start away from the switch.",
    )
    NO_DERIVATIVE = (
        Status.invalid,
        "an infected state's rate has no finite derivative at the disease-free state",
        "Look for a division by an empty group or patch, or a root or logarithm of a negative parameter. Guard it with "
        "where(), as in where(N > 0, I / N, 0) or where(T < 40, sqrt(40 - T), 0). Multiplying by a condition is no "
        "guard, since 0 times NaN is NaN. Take no root of the infected.",
    )
    NEGATIVE_INFECTION = (
        Status.invalid,
        "at the disease-free state, new infections are negative, or one infected state takes from another",
        "Check the signs in the rates, and that reproduction.infected lists only infected states.",
    )
    NO_RECOVERY = (
        Status.invalid,
        "R0 is not defined: even without the new infections, the infected would not die out",
        "List every term that infects in reproduction.new, and let each infected state have a way out.",
    )
    TOO_DENSE = (
        Status.not_converged,
        "the signs of the next-generation matrix cannot be checked without filling it, and it is too large",
        "Write the links between patches as sums of terms that are each 0 or more.",
    )
    LEAPT = (
        Status.not_converged,
        "a step leaps a sharp change in a rate, as where x / (K + x) nears 0, or where a power of the time is singular",
        "The stiff method cannot take over with a delay, or with so many linked patches and groups. Use method = 'adaptive'.",
    )
    # `rerunning` runs such a point again, so no result has this cause.
    NEEDS_A_CLOSER_LOOK = (Status.not_converged, "a quick test could not decide", "")
    # Only a trial can give this cause.
    STALLED = (Status.not_converged, "a state has lost its digits", "")
    UNRESOLVED = (
        Status.not_converged,
        "a rate is infinite at one instant, and too much of its integral lies within the rounding of that time",
        "Begin it a little later, as in (t - day + 1e-6)^(k - 1), or use its integral in closed form.",
    )
    SEARCH_FAILED = (
        Status.not_converged,
        "the search for an equilibrium or an orbit failed, so it is not known how many there are",
        "Give a guess near one. Look too for a rate that has no value for some states, or that jumps with a floor.",
    )
    CONTINUUM = (
        Status.not_converged,
        "there is a continuum of equilibria or orbits, so the equations do not say where the states come to rest",
        "That depends on the path, as an epidemic's final size does. Simulate the model, or list more states as absent.",
    )
    NO_EQUILIBRIUM = (
        Status.invalid,
        "the equilibrium or orbit that is needed does not exist",
        "time.initial, and R0 with a period, start from one. Map where there is one, with count(…).",
    )
    NO_R0 = (
        Status.not_converged,
        "the infected states' growth over a period could not be found",
        "Check that the new infections are 0 or more all through it, and have a finite derivative.",
    )
    NO_EIGENVALUE = (
        Status.not_converged,
        "an equilibrium or an orbit was found, but not its leading eigenvalue",
        "Look for a rate without a finite derivative there. On a large network, ask for less than the eigenvalue.",
    )
    # `engine.launch` runs such a point again with more room, so this is left only at the limit.
    RING_IS_FULL = (
        Status.not_converged,
        f"the steps within one lag, or the events within one wait, take over {limits.MAX_REMEMBERED_VALUES:,} values to store",
        "Shorten the lag or the wait, or allow longer steps.",
    )


KERNEL_FAULTS = tuple(cause.fault for cause in Cause)
# The causes that a step which is too long can bring about.
STEP_FAULTS = (Cause.DIVERGED, Cause.OUT_OF_BOUNDS, Cause.UNSTABLE, Cause.LEAPT)
