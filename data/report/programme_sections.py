"""The report on an insurance programme."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from catcube.data.report import programme_charts as charts
from catcube.data.report.parts import Section, Table
from catcube.data.report.units import PERCENT, PLAIN, Unit, Units, percent
from catcube.data.result_tables import ResultTables
from catcube.engine.errors import counted

_HISTOGRAMS = {
    "credit_demand": "Demand for credit",
    "overpayment": "Overpayment",
    "overpayment_a_year": "Overpayment a year",
    "uninsured": "Uninsured loss",
}
_PAYMENTS = ["total_premium", "premiums_paid", "uncovered_loss", "claims_paid", "government_pays", "credit"]
_RISKS = ["insolvency_probability", "expected_shortfall", "expected_overpayment", "overpayment_a_year", "objective"]
_FRESH = [
    "objective",
    "objective_std_error",
    "insolvency_probability",
    "insolvency_std_error",
    "shortfall_var",
    "shortfall_cvar",
]


def who_pays(results: ResultTables, unit: Unit) -> Iterator[tuple[str, str]]:
    if not (found := results.programme):
        return
    policies, coverage = results.tables["policies"].set_index("policy"), results.tables["programme"]["coverage"]
    own = policies.loc[found["premiums"]]
    loss, low, high = (
        own["claims_paid"] + own["uncovered_loss"],
        percent(coverage.min(), digits=2),
        percent(coverage.max(), digits=2),
    )
    yield (
        "",
        (
            f"A catastrophe comes within {counted(found['horizon'], 'year')} in "
            f"{percent(found['catastrophe_probability'])} of "
            f"{found['scenarios']:,} scenarios. Over all of them the mean loss is {unit(loss)}, and the amounts "
            f"below are such means too."
        ),
    )
    yield (
        f"The {counted(len(coverage), 'cell')}",
        (
            f"They pay {unit(own['total_premium'])} a year in premiums, or {unit(own['premiums_paid'])} until "
            f"the catastrophe or the horizon. "
            f"They are covered for {low if low == high else f'{low} to {high}'} of their losses, and bear "
            f"{unit(own['uncovered_loss'])} themselves."
        ),
    )
    yield (
        "The fund",
        (
            f"It pays {unit(own['claims_paid'])} in claims, and cannot pay them all in "
            f"{percent(own['insolvency_probability'])} of the scenarios. "
            f"Its mean shortfall is {unit(own['expected_shortfall'])}."
        ),
    )
    credit = f", with what is drawn on a credit of {unit(own['credit'])}" * bool(own["credit"] > 0)
    share = percent(results.fitted["programme"].get("government_share", 0), trimmed=True)
    yield "The government", f"It takes {share} of every loss, and pays {unit(own['government_pays'])}{credit}."
    if "stated" in policies.index:
        yours = policies.loc["stated"]
        yield (
            "Your policy",
            (
                f"The cells pay {unit(yours['total_premium'])} a year and bear {unit(yours['uncovered_loss'])}, "
                f"and the fund is insolvent in "
                f"{percent(yours['insolvency_probability'])} of the scenarios. Its total cost G is "
                f"{unit(yours['objective'], digits=4)}, against {unit(own['objective'], digits=4)}."
            ),
        )


def _why_overpayment_differs(policies: pd.DataFrame, unit: Unit) -> str:
    optimal, actuarial, scaled = (
        policies.set_index("policy").loc[name] for name in ("optimal", "actuarial", "scaled actuarial")
    )
    text = (
        "A cell overpays when its premiums come to more than its claims, as they do whenever no catastrophe strikes. "
    )
    if (
        optimal["expected_overpayment"] > actuarial["expected_overpayment"]
        and optimal["total_premium"] > actuarial["total_premium"]
    ):
        text += (
            f"Optimal premiums overpay more than actuarial ones because they collect more: "
            f"{unit(optimal['total_premium'])} a year "
            f"against {unit(actuarial['total_premium'])}. With that the fund pays "
            f"{unit(optimal['claims_paid'])} in claims against "
            f"{unit(actuarial['claims_paid'])}, and is insolvent in "
            f"{percent(optimal['insolvency_probability'])} of the scenarios "
            f"against {percent(actuarial['insolvency_probability'])}. "
        )
    return text + (
        "To compare them at equal insolvency, the scaled actuarial premiums have the optimum's total, "
        "coverage and credit. "
        f"They overpay {unit(scaled['expected_overpayment'], digits=4)}, and the optimal ones "
        f"{unit(optimal['expected_overpayment'], digits=4)}."
    )


def _places(results: ResultTables, unit: Unit) -> Section:
    cells, maps, policy = results.tables["cells"], results.maps, results.tables["programme"]
    section = Section("Cells" if maps is None else "Maps", tables=[Table.of("Every cell", cells, unit, folded=True)])
    if maps is None:
        section.pictures.append(charts.by_cell("Expected loss", cells, ["expected_loss"], "over the horizon", unit))
    else:
        names = list(cells["cell"])
        section.text = "The basin is synthetic: it is no real place. " * results.programme["synthetic"]
        section.text += (
            "Triangles mark the dikes" + ", and numbers the cells" * (len(names) <= charts.MOST_NAMED_CELLS) + "."
        )
        for depth in maps["depth"].isel(return_period=slice(-3, None)):
            title = f"Flood depth (m): {float(depth['return_period']):g}-year flood, every dike broken"
            deepest = float(maps["depth"].max())
            section.pictures.append(
                charts.basin_map(title, maps, names, depth.where(depth > 0), "Blues", PLAIN, deepest)
            )
        for title, values, colours, own, top in (
            ("Expected loss", cells["expected_loss"], "OrRd", unit, 0),
            ("Premium a year", policy["premium"], "Purples", unit, 0),
            ("Coverage", policy["coverage"], "Greens", PERCENT, 1),
        ):
            by_point = np.append(values, np.nan)[maps["cell"]]
            section.pictures.append(charts.basin_map(title, maps, names, by_point, colours, own, top))
    for name, own in (("premium", unit), ("coverage", PERCENT)):
        columns = [f"optimal_{name}", f"actuarial_{name}"]
        section.pictures.append(charts.by_cell(f"{name.capitalize()}s of both kinds", cells, columns, name, own))
    return section


def _solver(results: ResultTables, unit: Unit) -> Section:
    found, tables = results.programme, results.tables
    text = (
        "The policy minimises G, the sum of uninsured loss, the government's cost and the penalties on "
        "shortfall and overpayment. "
        f"G is {unit(found['objective'], digits=6)}, and no policy gets below {unit(found['lower_bound'], digits=6)}"
        f"{' at these dike heights' * ('dikes' in tables)}. The shortfall penalty is "
        f"{PLAIN(found['shortfall_penalty'], trimmed=True)}."
    )
    section = Section(
        "The optimum", text, [charts.convergence(tables["convergence"], found["lower_bound"], unit)], tables_first=True
    )
    if fresh := found.get("fresh_scenarios"):
        note = (
            f"These played no part in choosing the policy. VaR and CVaR are at "
            f"{percent(found['level'], digits=6, trimmed=True)}."
        )
        section.tables.append(Table.of("On fresh scenarios", pd.DataFrame([fresh])[_FRESH], unit, note))
    if "dikes" in tables:
        note = (
            f"G includes their cost. Without raising them it is {unit(found['objective_without_raising'], digits=6)}."
        )
        section.tables.append(Table.of("Dikes", tables["dikes"], unit, note))
    return section


def programme_sections(results: ResultTables, units: Units) -> Iterator[Section]:
    if not results.programme:
        return
    tables, unit, count = results.tables, units.money, results.programme["scenarios"]
    policies, histograms = tables["policies"], tables["histograms"]
    compared = [
        Table.of("Who pays what", policies[["policy", *_PAYMENTS]], unit),
        Table.of("What each policy risks", policies[["policy", *_RISKS, *_FRESH[-2:]]], unit, paths=count),
    ]
    yield Section("Policies compared", _why_overpayment_differs(policies, unit), tables=compared)
    yield _places(results, unit)
    pictures = [
        charts.histogram(title, histograms[histograms["measure"] == one], unit) for one, title in _HISTOGRAMS.items()
    ]
    pictures.append(charts.overpayment_by_year(tables["overpayment_by_year"], unit))
    text = "Each scenario, when it stops. Bars leave out the scenarios at zero; lines include them."
    yield Section("Accounts", text, pictures, [Table.of("", tables["accounts"], unit)])
    for name, sweep in results.sweeps.items():
        points = Table.of("All points", sweep.to_dataframe().reset_index(), unit, folded=True, paths=count)
        pictures = [charts.frontier(sweep, measure, unit) for measure in ("expected_overpayment", "uncovered_loss")]
        yield Section(f"Sweep: {name}", "Each point is an exact optimum.", pictures, [points])
    yield _solver(results, unit)
