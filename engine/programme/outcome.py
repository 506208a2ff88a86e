"""A solved programme: meeting a target, and saying what a policy comes to."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from catcube.engine.arrays import Floats
from catcube.engine.errors import InputError
from catcube.engine.programme.cutting_planes import CuttingPlanes, Solution
from catcube.engine.programme.problem import Accounts, Policy, Problem, Slopes

_ROUNDING = 1e-6
"""An optimum leaves some scenarios exactly solvent. A deficit below this share of the mean loss is none."""
_LARGEST_PENALTY = 1e7
_BINS = 40


@dataclass(frozen=True)
class Outcome:
    problem: Problem
    solution: Solution
    accounts: Accounts

    @cached_property
    def insolvency(self) -> float:
        return float(np.mean(self.accounts.shortfall > _ROUNDING * self.problem.mean_loss))

    def measures(self) -> dict[str, float]:
        accounts, policy, terms = self.accounts, self.solution.policy, self.problem.terms
        deficits = np.where(accounts.shortfall > _ROUNDING * self.problem.mean_loss, accounts.shortfall, 0)
        at_risk = float(np.quantile(deficits, terms.level, method="inverted_cdf"))
        return {
            "objective": float(accounts.objective(policy, terms).mean()),
            "insolvency_probability": self.insolvency,
            "expected_overpayment": float(accounts.overpayment.mean()),
            "uncovered_loss": float(accounts.uninsured.mean()),
            "total_premium": float(policy.premiums.sum()),
            "credit": float(policy.credit),
            "shortfall_var": at_risk,
            "shortfall_cvar": at_risk + float(np.maximum(deficits - at_risk, 0).mean()) / (1 - terms.level),
        }

    def errors(self) -> dict[str, float]:
        """Valid on scenarios that played no part in the solution."""
        values = self.accounts.objective(self.solution.policy, self.problem.terms)
        return {
            "objective_std_error": float(values.std(ddof=1) / np.sqrt(len(values))),
            "insolvency_std_error": float(np.sqrt(self.insolvency * (1 - self.insolvency) / len(values))),
        }

    def account_rows(self) -> list[dict[str, Any]]:
        accounts, terms = self.accounts, self.problem.terms
        drawn = np.clip(accounts.shortfall + self.solution.policy.credit, 0, self.solution.policy.credit)
        flows = {
            "direct loss": accounts.loss,
            "government pays": terms.government_share * accounts.loss + drawn,
            "fund's balance": drawn - accounts.shortfall - self.solution.policy.credit,
            "cells pay in premiums": accounts.premiums_paid,
            "cells bear uninsured": accounts.uninsured,
        }
        levels = {"q01": 0.01, "q05": 0.05, "median": 0.5, "q95": 0.95, "q99": 0.99}
        return [
            {
                "account": name,
                "mean": values.mean(),
                "std": values.std(),
                **dict(zip(levels, np.quantile(values, list(levels.values())), strict=True)),
            }
            for name, values in flows.items()
        ]

    def explanation(self) -> str:
        """Says so if the optimum is no programme at all, or a costless one."""
        policy, problem, terms = self.solution.policy, self.problem, self.problem.terms
        covered = float(policy.coverages @ problem.mean_losses) / problem.mean_loss
        if (
            terms.premiums == "optimal"
            and policy.premiums.sum() <= 1e-6 * problem.actuarial.sum()
            and problem.bounds()[1][: len(problem.cells)].any()
        ):
            if abs(covered - terms.government_share) < 1e-3:
                funding = f"and the fund merely passes on the government's share of {terms.government_share:.0%}"
            else:
                funding = (
                    f"and the {covered:.0%} of losses that are covered come from the government, "
                    "the credit and borrowing"
                )
            return (
                f"The optimum is trivial: no cell pays a premium, {funding}. "
                f"In {1 - problem.catastrophe_chance:.0%} of scenarios no "
                "catastrophe comes, so every premium is overpaid, "
                f"and at overpayment_penalty = {terms.overpayment_penalty:g} that costs more "
                "than the premium saves. For a real programme, lower that penalty, "
                "set min_coverage or target_insolvency, or sweep the frontier."
            )
        if terms.overpayment_penalty == 0 and covered > 1 - 1e-6 and not self.insolvency:
            return (
                "The optimum is trivial: overpayment costs nothing, so any premiums that pay for the worst "
                "scenario are optimal. Set overpayment_penalty above 0."
            )
        return ""


def histograms(outcomes: dict[str, Outcome]) -> list[dict[str, Any]]:
    """Scenario counts on bins that both kinds of premium share. Scenarios at zero have a row of their own."""
    rows = []
    for measure in ("credit_demand", "overpayment", "uninsured", "overpayment_a_year"):
        samples = {kind: getattr(one.accounts, measure) for kind, one in outcomes.items()}
        floor = _ROUNDING * next(iter(outcomes.values())).problem.mean_loss
        edges = np.linspace(0, max(floor, *(values.max() for values in samples.values())), _BINS + 1)
        for kind, values in samples.items():
            counts = [np.sum(values <= floor), *np.histogram(values[values > floor], edges)[0]]
            bins = zip([0, *edges[:-1]], edges, counts, strict=True)
            rows += [
                {"measure": measure, "premiums": kind, "lower": lower, "upper": upper, "scenarios": count}
                for lower, upper, count in bins
            ]
    return rows


def policy_row(name: str, outcome: Outcome) -> dict[str, Any]:
    """With who pays what, as means over the scenarios."""
    accounts = outcome.accounts
    means = {row["account"]: row["mean"] for row in outcome.account_rows()}
    return {
        "policy": name,
        **outcome.measures(),
        "overpayment_a_year": float(accounts.overpayment_a_year.mean()),
        "premiums_paid": means["cells pay in premiums"],
        "claims_paid": float((accounts.loss - accounts.uninsured).mean()),
        "government_pays": means["government pays"],
        "expected_shortfall": float(np.maximum(accounts.shortfall, 0).mean()),
    }


def overpayment_by_year(outcomes: dict[str, Outcome]) -> list[dict[str, Any]]:
    """Of the scenarios that stop in each year."""
    rows = []
    for name, one in outcomes.items():
        years, places, counts = np.unique(np.ceil(one.accounts.time), return_inverse=True, return_counts=True)
        whole, yearly = (
            np.bincount(places, own) / counts for own in (one.accounts.overpayment, one.accounts.overpayment_a_year)
        )
        rows += [
            {"policy": name, "year": int(year), "scenarios": count, "overpayment": total, "overpayment_a_year": each}
            for year, count, total, each in zip(years, counts, whole, yearly, strict=True)
        ]
    return rows


def at_equal_insolvency(optimal: Outcome) -> Floats:
    """The optimal policy with its total premium shared out in actuarial proportions.

    The fund's shortfall depends on the premiums only through their total, so it is the same in every scenario.
    """
    vector, shares = optimal.solution.vector.copy(), optimal.problem.actuarial / optimal.problem.actuarial.sum()
    vector[: len(shares)] = shares * optimal.solution.policy.premiums.sum()
    return vector


def solve(
    problem: Problem, slopes_at: Callable[[Policy, int], Slopes], accounts_at: Callable[[Policy], Accounts]
) -> Outcome:
    """The exact optimum. For a target, at the least shortfall penalty from the stated one up that meets it."""
    planes, target = CuttingPlanes(problem, slopes_at), problem.terms.target_insolvency

    def at(penalty: float) -> Outcome:
        solution = planes.solve(penalty)
        return Outcome(
            replace(problem, terms=problem.terms.model_copy(update={"shortfall_penalty": penalty})),
            solution,
            accounts_at(solution.policy),
        )

    low = high = problem.terms.shortfall_penalty
    outcome = at(high)
    while target is not None and outcome.insolvency > target:
        if high > _LARGEST_PENALTY or high > 1e3 * problem.count * max(1, problem.terms.overpayment_penalty):
            raise InputError(
                f"target_insolvency = {target:g} is unreachable: "
                f"even at a shortfall penalty of {high:.3g} the fund is insolvent with "
                f"probability {outcome.insolvency:.4g}. Lower min_coverage, raise the cap on premiums, "
                "allow a credit, or raise the target."
            )
        low, high = high, 4 * high
        outcome = at(high)
    while target is not None and high > 1.01 * low:
        middle = float(np.sqrt(low * high))
        if (trial := at(middle)).insolvency <= target:
            high, outcome = middle, trial
        else:
            low = middle
    return outcome


def with_policy(outcome: Outcome, vector: Floats, accounts: Accounts) -> Outcome:
    """Another policy, or other scenarios, against the same lower bound."""
    objective = float(accounts.objective(Policy.of(vector), outcome.problem.terms).mean())
    return Outcome(outcome.problem, replace(outcome.solution, vector=vector, objective=objective), accounts)
