"""The report's evidence on the fits: a section for each subject."""

from collections.abc import Callable, Iterator

import pandas as pd

from catcube.data.report import charts
from catcube.data.report.canvas import Picture
from catcube.data.report.parts import Section, Table
from catcube.data.results import Results

_PICTURES: dict[str, Callable[[pd.DataFrame], list[Picture]]] = {
    "against_data": charts.tail_fit,
    "mean_excess": lambda table: [charts.banded(table, "threshold", "mean_excess", "Mean excess")],
    "stability": lambda table: [
        charts.banded(table, "threshold", "shape", "Stability of the shape"),
        charts.banded(table, "threshold", "modified_scale", "Stability of scale − shape × threshold"),
    ],
    "threshold_choice": lambda table: [
        charts.banded(table, "threshold", "p_value", "Anderson-Darling p-value by threshold")
    ],
    "return_levels": lambda table: [charts.banded(table, "return_period", "level", "Return levels", log=True)],
    "counts": charts.counts,
    "autocorrelation": charts.autocorrelation,
    "ranks": charts.ranks,
    "tail_dependence": lambda table: [
        charts.banded(table, "level", "chi", "Tail dependence χ(u)"),
        charts.banded(table, "level", "tail_quotient", "Tail quotient correlation"),
    ],
    "history": charts.history,
    "aggregate_distribution": charts.approximation_errors,
}

_BOOTSTRAPPED = "P-values come from a bootstrap that refits the parameters."
_TABLES = {
    "checks": ("Checks", ""),
    "description": (
        "The catalogue",
        "An event with an unknown value counts for the frequency and for the margins that it has.",
    ),
    "parameters": ("Parameters", "Rows are those that each fit used."),
    "covariates": ("Covariates", "Likelihood-ratio tests. A small p-value says that the effect is needed."),
    "posterior": ("Posterior", "Under the stated priors, or else the weak default."),
    "frequency_parameters": ("Frequency", ""),
    "copula_parameters": ("Copula", ""),
    "threshold_choice": (
        "How the threshold was chosen",
        "A GPD is tested at rising thresholds. The lowest are rejected for as long as ForwardStop, a running mean of "
        "−log(1 − p), stays at or below 0.05; the next is chosen (Bader, Yan and Zhang 2018).",
    ),
    "tail_models": (
        "Tail models",
        "Intervals are by profile likelihood. The point process models the times too, "
        "so its AIC and BIC cannot be compared with the others.",
    ),
    "families": ("Families, best first", "Ranked by Kolmogorov-Smirnov, Anderson-Darling and AIC together."),
    "tests": ("Goodness of fit", _BOOTSTRAPPED),
    "risk_measures": ("VaR and CVaR of one event", "A CVaR is empty where the mean is infinite."),
    "return_levels": ("Return levels", "The band holds the rate of exceedances fixed."),
    "annual_excess": ("Expected annual excess over the threshold", ""),
    "layers": (
        "Compensation layers",
        "From VaR 90% to CVaR 90%, on to CVaR 95%, and above. "
        "The file that ends in layers.toml states them as contracts.",
    ),
    "independence": ("Independence", ""),
    "correlations": ("Dependence", "The logistic model is censored below the thresholds; its χ is 2 − 2^α."),
    "copulas": ("Copulas, best first", f"Those not rejected at 5% come first, then the lowest AIC. {_BOOTSTRAPPED}"),
    "frequency_models": ("Frequency models", ""),
    "frequency_tests": ("Tests of the yearly counts", ""),
    "arma_orders": ("ARMA orders, best first", ""),
    "approximations": ("Approximations, best first", "The root mean square distance of each CDF from that by FFT."),
}
_FOLDED = ("arma_orders", "return_levels")


def fit_sections(results: Results) -> Iterator[Section]:
    thorough = results.run["command"] == "fit"
    for subject in sorted({subject for subject, _ in results.diagnostics}):
        tables = {kind: table for (about, kind), table in results.diagnostics.items() if about == subject}
        section = Section(f"{'Total loss' if 'aggregate_distribution' in tables else 'Fit'} of {subject}")
        for kind in (kind for kind in _PICTURES if len(tables.get(kind, ()))):
            section.pictures += _PICTURES[kind](tables[kind])
            if kind == "against_data" and thorough:
                section.pictures += charts.quantiles_and_probabilities(tables[kind])
        for kind in (kind for kind in _TABLES if len(tables.get(kind, ()))):
            title, note = _TABLES[kind]
            section.tables.append(Table.of(title, tables[kind].dropna(axis=1, how="all"), note, kind in _FOLDED))
        if section.pictures or section.tables:
            yield section
