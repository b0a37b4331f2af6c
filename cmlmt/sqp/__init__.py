"""Sequential quadratic programming. Private, and knows nothing of statistics or of names.

`solver.solve` minimises a `problem.Problem`. Each iteration takes a curvature model
(`curvature`), solves a quadratic subproblem (`subproblem`) and searches along its answer (`path`,
`line_search`) for a lower value of a merit function (`merit`). `optimality` gives the verdict.
"""
