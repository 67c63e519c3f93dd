"""`python -m benchmarks gpu`: check and time the cuda backend on a real GPU, and write one report.

A CUDA error can spoil its process for good, and a kernel can crash or hang it. So the command itself makes no CUDA
call. `stages` lists the work as small tasks, `supervisor` runs them in `worker` processes and replaces one that is
lost, and `document` makes the report from their `rows`. The tasks themselves are in `checks`, `timings`, `peers` and
`survey`.
"""
