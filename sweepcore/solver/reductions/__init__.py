"""What outputs can ask of a run. To add a reduction, write a file like `extremes` and list it in REDUCTIONS."""

from sweepcore.solver.reductions import (
    count,
    extremes,
    first_time,
    integral,
    lyapunov,
    maxima,
    reading,
    series,
    strobe,
    sum_at,
)

REDUCTIONS = {
    "integral": integral.INTEGRAL,
    "mean": integral.MEAN,
    "peak": extremes.PEAK,
    "trough": extremes.TROUGH,
    "peak_time": extremes.PEAK_TIME,
    "trough_time": extremes.TROUGH_TIME,
    "final": reading.FINAL,
    "series": series.SERIES,
    "at": reading.AT,
    "first_time": first_time.FIRST_TIME,
    "count": count.COUNT,
    "sum_at": sum_at.SUM_AT,
    "strobe": strobe.STROBE,
    "maxima": maxima.MAXIMA,
    "period": maxima.PERIOD,
    "lyapunov": lyapunov.LYAPUNOV,
}
