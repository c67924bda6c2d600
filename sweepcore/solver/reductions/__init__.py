"""What outputs can ask of a run. To add a reduction, write a file like `extremes` and list it in REDUCTIONS."""

from sweepcore.solver.reductions import (
    count,
    extremes,
    first_time,
    integral,
    lyapunov,
    maxima,
    readings,
    sum_at,
)

REDUCTIONS = {
    "integral": integral.INTEGRAL,
    "mean": integral.MEAN,
    "peak": extremes.PEAK,
    "trough": extremes.TROUGH,
    "peak_time": extremes.PEAK_TIME,
    "trough_time": extremes.TROUGH_TIME,
    "final": readings.FINAL,
    "series": readings.SERIES,
    "at": readings.AT,
    "first_time": first_time.FIRST_TIME,
    "count": count.COUNT,
    "sum_at": sum_at.SUM_AT,
    "strobe": readings.STROBE,
    "maxima": maxima.MAXIMA,
    "period": maxima.PERIOD,
    "lyapunov": lyapunov.LYAPUNOV,
}
