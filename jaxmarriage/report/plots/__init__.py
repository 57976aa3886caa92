"""Standard figures: one module per model, named after the model's folder.

Each defines `plot_solution(solution) -> Figure`, which `solution.plot()` calls, and
`units(model)`, which labels the axes of its fits and sweeps. It may define `report_sections`.
"""
