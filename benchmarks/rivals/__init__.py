"""Other ways to compute the workloads.

Each module has a function for each workload that it fits. That takes a setting (a step or a tolerance),
does what can be done once, and returns a function from the workload's axes to an array over them.
"""
