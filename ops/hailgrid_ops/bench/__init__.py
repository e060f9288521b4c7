"""`hailgrid bench`. Each part is a module with `measure(bench)`, which yields figures."""
