"""Plans a [fit]: the job of its likelihood, those of its profile limits, and what the outputs read of it."""
