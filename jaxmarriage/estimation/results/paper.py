"""Estimates as a LaTeX table for a paper: one fit, or several side by side."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np

from jaxmarriage.core import InputError, atomic_write
from jaxmarriage.estimation.criteria.problem import Problem
from jaxmarriage.estimation.results.estimate import Estimate, errors_of, small_sample


def latex_table(
    fits: Estimate | Sequence[Estimate] | Mapping[str, Estimate],
    path: str | PathLike[str] | None = None,
    *,
    digits: int | Mapping[str, int] = 3,
    names: Mapping[str, str] | None = None,
    caption: str | None = None,
    label: str | None = None,
    notes: str | None = None,
    maths: bool = False,
) -> str:
    """Estimates with their symbols and standard errors, N and the J test, as a `booktabs` table.

    Args:
        fits: A fit; or a list or dict of them, which stand side by side with errors in brackets.
        path: A file to write the table to as well.
        digits: Decimal places, for all columns or by heading. A column gets more where a number
            would otherwise show under two digits.
        names: Words to print in place of parameters' names.
        caption: With a caption or a label, the tabular is wrapped in a `table`.
        label: The key for `\\ref`.
        notes: A line below the table.
        maths: Typeset what stands between dollar signs in the caption, notes, headings and `names`.
            By default all text stays text.
    """
    from jaxmarriage.data import latex

    def typeset(heading: str, values: Any) -> list[str]:
        places = digits.get(heading, 3) if isinstance(digits, Mapping) else digits
        return latex.numbers(list(values), places, shown=2)

    def words(name: str) -> str:
        given = (names or {}).get(name)
        return latex.escape_latex(given or name, maths and bool(given))

    given = _by_heading(fits)
    symbols = {name: mark for fit in given.values() for name, mark in _symbols(fit).items()}
    leads = {name: [words(name), latex.symbol(mark)] for name, mark in symbols.items()}
    if isinstance(fits, Estimate):
        state = "" if fits.converged else " (not converged)"
        header = [f"Parameter{state}", "Symbol", "Estimate", "Standard error"]
        columns = map(typeset, header[2:], (fits.x, errors_of(fits)))
        body = [[*lead, *cells] for lead, *cells in zip(leads.values(), *columns, strict=True)]
    else:
        header, cells = ["Parameter", "Symbol"], []
        for heading, fit in given.items():
            header.append(
                latex.escape_latex(heading, maths) + " (not converged)" * (not fit.converged)
            )
            texts = typeset(heading, [*fit.x, *errors_of(fit)])
            errors = [text and f"({text})" for text in texts[len(fit.x) :]]
            cells.append(dict(zip(fit.names, zip(texts, errors, strict=False), strict=True)))
        body = [
            [*(lead if line == 0 else ("", "")), *(own.get(name, ("", ""))[line] for own in cells)]
            for name, lead in leads.items()
            for line in (0, 1)
        ]
    facts = [_facts(fit) for fit in given.values()]
    foot = [
        [name, "", *(own[name] for own in facts)]
        for name in facts[0]
        if any(x[name] for x in facts)
    ]
    blocks = [[header], body, [row + [""] * (len(header) - len(row)) for row in foot]]
    align = ["l", "l", *"r" * (len(header) - 2)]
    if not any(symbols.values()):
        align, blocks = align[1:], [[[row[0], *row[2:]] for row in block] for block in blocks]
    source = latex.tabular("".join(align), blocks, caption, label, notes, maths)
    if path is not None:
        with atomic_write(path) as file:
            file.write(source.encode())
    return source


def _by_heading(fits: Any) -> dict[str, Estimate]:
    if isinstance(fits, Estimate):
        return {"": fits}
    if isinstance(fits, list | tuple):
        fits = {f"({number})": fit for number, fit in enumerate(fits, 1)}
    if not (
        isinstance(fits, Mapping) and fits and all(isinstance(x, Estimate) for x in fits.values())
    ):
        raise InputError('fits must be a fit, or a list or dict of them, as in {"Baseline": fit}.')
    return {str(heading): fit for heading, fit in fits.items()}


def _symbols(fit: Estimate) -> dict[str, str]:
    known = fit.problem.model.parameters()
    owner = {entry: name for name, _, entries in fit.problem.free.slots[::-1] for entry in entries}
    return {name: known[owner[entry]].spec.symbol for entry, name in enumerate(fit.names)}


def _facts(fit: Estimate) -> dict[str, str]:
    problem: Any = fit.problem
    by_moments, test = isinstance(problem, Problem), fit.j_test
    count = (
        problem.targets.observations or problem.targets.sample_size
        if by_moments
        else np.count_nonzero(problem.weights)
    )
    return {
        "$N$": f"{count:,}" if count else "",
        "Moments": str(len(problem.targets)) if by_moments else "",
        "$J$": f"${test.statistic:.2f}$" if test else "",
        "Degrees of freedom": str(test.degrees_of_freedom) if test else "",
        "$p$-value": ("$<0.001$" if test.p_value < 0.001 else f"${test.p_value:.3f}$")
        if test
        else "",
        "Its distribution": "$F$" if test and small_sample(fit) else "",
        "Log-likelihood": "" if by_moments else f"${fit.log_likelihood:.2f}$",
    }
