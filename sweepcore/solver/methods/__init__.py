"""The numerical methods. To add one, write a file like `rk4` or `dop853` and list it in METHODS."""

from sweepcore.solver.methods import binomial, dop853, gillespie, rk4
from sweepcore.solver.methods.method import Method

# By the name that `time.method` takes.
METHODS: dict[str, type[Method]] = {
    "rk4": rk4.RK4,
    "adaptive": dop853.DOP853,
    "gillespie": gillespie.Gillespie,
    "binomial": binomial.Binomial,
}
DEFAULT_METHOD = "rk4"
