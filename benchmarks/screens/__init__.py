"""`compare_groups` with cells as units: a real screen, made-up perturbations among real cells, and speed."""
