"""Standard figures: one module per model, named after the model's folder.

Each defines `plot_solution(solution) -> Figure`, which `solution.plot()` calls.
"""
