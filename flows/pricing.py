"""`catcube run`: fit, simulate or reuse, price, and rank."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from catcube.cluster.blocks import PooledPaths, run_survey
from catcube.cluster.kept_paths import paths_to_ask_often
from catcube.cluster.pool import InProcess, counter
from catcube.data.results import Results, add_figures
from catcube.data.study.hazards import view_of
from catcube.data.study.inputs import Inputs
from catcube.data.study.model import Model
from catcube.data.study.study import Study
from catcube.engine.contracts.positions import Position
from catcube.engine.errors import InputError
from catcube.engine.hazards.block import Source
from catcube.engine.kernels.ranks import FINE
from catcube.engine.measures.buying.view import buyer_figures
from catcube.engine.measures.checks.burning_cost import BurningCosts
from catcube.engine.measures.checks.comparisons import own_valuations, second_opinions
from catcube.engine.measures.checks.slips import contract_warnings
from catcube.engine.measures.curves.exceedance import CurveRow, Exceedance, HazardCurves, curve_table
from catcube.engine.measures.figures import Figures
from catcube.engine.measures.portfolios.book import Book
from catcube.engine.measures.portfolios.named_events import Strike, event_losses, strikes_of
from catcube.engine.measures.portfolios.passes import FirstPass
from catcube.engine.measures.portfolios.ranked import GROSS, NET
from catcube.engine.measures.portfolios.risk import Risk, SecondPass
from catcube.engine.measures.portfolios.valued import ValuedBook, first_pass
from catcube.engine.measures.pricing.basis_risk import BasisRisks
from catcube.engine.measures.pricing.bonds import bond_figures
from catcube.engine.measures.pricing.prices import Pricing, price_table
from catcube.engine.measures.pricing.retentions import YearlyRetentions
from catcube.engine.measures.pricing.standings import study_standings
from catcube.engine.measures.pricing.targets import Targets, missed_targets, paths_needed
from catcube.engine.measures.pricing.towers import Towers
from catcube.engine.measures.pricing.valuation import Valuation
from catcube.engine.measures.survey import Answers, Each, Survey, Together
from catcube.flows import revaluation
from catcube.flows.accounts import add_accounts, book_of, check_accounts
from catcube.flows.alternatives import alternative_books, comparison
from catcube.flows.blends import add_own_figures, blends_of
from catcube.flows.cubes import Cubes, JobPaths, check_room, values_drawn
from catcube.flows.fitting import FittedStudy, read_and_fit
from catcube.flows.job import Job
from catcube.flows.kept_curves import KeptCurves
from catcube.flows.predictive import SUFFIX, add_beside, predictive_model
from catcube.flows.uncertainty import UncertainStudy, add_uncertainty

_PILOT_FROM, _PILOT_SHARE = 8, 32


@dataclass(frozen=True)
class Beside:
    """The surveys whose figures stand beside the prices."""

    towers: Towers
    burning: BurningCosts
    basis_risks: BasisRisks
    retentions: YearlyRetentions

    @property
    def surveys(self) -> list[Survey[Any]]:
        return [self.towers.survey, self.burning, self.basis_risks, self.retentions]

    def figures(self, first: Answers) -> Figures:
        towers, risks = (
            self.towers.figures(first[self.towers.survey]),
            self.basis_risks.figures(first[self.basis_risks]),
        )
        return towers + risks + self.retentions.figures(first[self.retentions])


@dataclass(frozen=True)
class Plan:
    """A study that is ready to run, and what its first pass over the paths will ask."""

    job: Job
    inputs: Inputs
    fitted: FittedStudy
    model: Model
    cubes: Cubes
    prices: Pricing
    curves: Exceedance | None
    beside: Beside | None
    book: Book | None
    strikes: list[Strike]
    kept: KeptCurves | None = None
    known: Mapping[str, HazardCurves] = field(default_factory=dict)
    """What was `kept`."""

    @classmethod
    def of(cls, job: Job, with_portfolio: bool = True) -> Self:
        inputs, fitted = read_and_fit(job)
        settings = inputs.study.settings
        if not settings.hazards:
            cure = "Use catcube optimize for its programme." if settings.programme else "Add a [hazards.NAME] table."
            raise InputError(f"the study has no hazard to simulate. {cure}")
        model = Model.of(fitted.document, inputs)
        check_room(job.store, model, model.paths)
        job.warnings += model.data_warnings(inputs)
        job.facts |= {"as_of": inputs.as_of.isoformat()} if inputs.is_dated else {}
        market, book, strikes = model.market, None, []
        if settings.portfolio and with_portfolio:
            book = book_of(model, settings.portfolio)
            job.warnings += book.check(model.paths) + check_accounts(book, settings.portfolio)
            strikes = strikes_of(settings.portfolio.events, market, model.positions, model.simulation.seed)
        work = values_drawn(model.samplers.values(), model.paths) * (
            1 + (len(market.contracts) + len(model.positions)) / 3
        )
        job.work = np.inf if settings.uncertainty or model.simulation.target_error else work
        standings = study_standings(market)
        curves = Exceedance.of(market.hazards, standings) if settings.report.periods else None
        viewed = [name for name, stated in settings.hazards.items() if view_of(stated)]
        burning = BurningCosts.of(market, inputs.catalogues, viewed)
        beside = Beside(Towers.of(market), burning, BasisRisks.of(market), YearlyRetentions.of(standings))
        return cls(job, inputs, fitted, model, Cubes(job), Pricing(standings.values()), curves, beside, book, strikes)

    @property
    def targets(self) -> Targets:
        return self.model.simulation.targets(self.model.market.contracts)


@dataclass(frozen=True)
class Simulated:
    """The paths, and the first pass over them."""

    paths: JobPaths
    asked: Together
    of_book: FirstPass | None
    found: Each | None
    """If the pass was made while a cube was written."""

    @cached_property
    def first(self) -> Answers:
        return Answers(self.asked, self.found or self.paths.ask(self.asked, "pricing"))


class Opened(NamedTuple):
    """A measured portfolio, with paths that outlast the job."""

    risk: Risk
    paths: PooledPaths
    study: Study
    candidates: Mapping[str, Position]


class RankedFigures(NamedTuple):
    figures: Figures
    risk: Risk | None


def with_kept_curves(plan: Plan) -> Plan:
    """Not with a target error, which may change the number of paths."""
    if not (plan.curves and plan.job.store) or plan.targets:
        return plan
    kept = KeptCurves.of(plan.job.store, plan.model, plan.curves, plan.inputs.study.settings.report.periods)
    known = kept.read()
    return replace(plan, curves=replace(plan.curves, passed_over=frozenset(known)), kept=kept, known=known)


def with_pilot(plan: Plan) -> Plan:
    """A few paths show where the curves' quantiles will lie, so that one pass over all of them serves."""
    model, curves = plan.model, plan.curves
    part = max(sampler.part_paths for sampler in model.samplers.values())
    if not curves or curves.ranking.low != FINE or plan.book or plan.targets or model.paths < _PILOT_FROM * part:
        return plan
    if any("event_set" in one for one in plan.inputs.study.settings.hazards.values()):
        return plan  # Its books may be copied from an earlier cube, and are then not drawn at all.
    size = max(model.paths // (_PILOT_SHARE * part), 1) * part
    found = run_survey(plan.job.pool, curves, model.samplers, size, label="a first look")
    periods = plan.inputs.study.settings.report.periods
    return replace(plan, curves=curves.guessing(found, periods, model.paths / size))


def simulate(plan: Plan, count: int, at_hand: Mapping[str, Source] | None = None) -> Simulated:
    """No cube is made if the sources are `at_hand`."""
    of_book = first_pass(plan.book, count, with_covers=True) if plan.book else None
    asked = Together.of(plan.prices, *(plan.beside.surveys if plan.beside else ()), plan.curves, of_book)
    sources, found = (at_hand, None) if at_hand else plan.cubes.of_model(plan.model, count, asked)
    return Simulated(JobPaths(plan.cubes, sources, count, plan.model.simulation.seed), asked, of_book, found)


def _by_paths(plan: Plan, simulated: Simulated) -> dict[str, Valuation]:
    return dict(zip(plan.model.market.contracts, plan.prices.valuations(simulated.first[plan.prices]), strict=True))


def _meet_targets(plan: Plan, simulated: Simulated) -> tuple[Simulated, Targets]:
    """Extends the paths until each price meets its target error, or up to the cap. Says what is then still needed."""
    cap = plan.model.most_paths
    while plan.targets:
        needed = paths_needed(_by_paths(plan, simulated), simulated.first[plan.prices], plan.targets)
        if not needed or simulated.paths.count >= cap:
            return simulated, {} if plan.model.is_fixed else needed
        count = int(min(np.ceil(max(needed.values()) / 1000) * 1000, cap))
        plan.job.say(f"extending to {count:,} paths for the target error ...")
        simulated = simulate(plan, count)
    return simulated, {}


def price(plan: Plan, simulated: Simulated) -> tuple[Simulated, Figures]:
    simulated, needed = _meet_targets(plan, simulated)
    paths, first, by_paths = simulated.paths, simulated.first, _by_paths(plan, simulated)
    plan.job.facts["paths"] = paths.count
    figures, own = second_opinions(own_valuations(by_paths, paths.seed, plan.targets), by_paths)
    assert plan.beside is not None
    figures = plan.beside.burning.beside(figures, first[plan.beside.burning])
    figures += Figures({"prices": price_table(own)}, missed_targets(own, plan.targets, needed) + contract_warnings(own))
    with counter("solving for Wang parameters", plan.job.options.progress) as step:
        return simulated, figures + plan.beside.figures(first) + bond_figures(own, paths, step)


def rank(plan: Plan, simulated: Simulated, warns_of_tails: bool = True) -> RankedFigures:
    """The second pass, which makes the curves exact and shares out a portfolio's tail."""
    report, paths, first = plan.inputs.study.settings.report, simulated.paths, simulated.first
    curves, of_curves, of_book = plan.curves.curves(first[plan.curves]) if plan.curves else {}, None, None
    if plan.curves and not plan.curves.ranking.has_all(curves, report.periods):
        of_curves = plan.curves.second(curves, report.periods)
    if plan.book and simulated.of_book:
        valued = ValuedBook.of(plan.book, simulated.of_book, first[simulated.of_book], paths)
        of_book = SecondPass.of(valued, paths, report.periods)
    asked = Together.of(of_curves, *((of_book.tail, of_book.late) if of_book else ()))
    second = Answers(asked, paths.ask(asked, "ranking"))

    figures, rows = Figures(), list[CurveRow]()
    if plan.curves:
        ranked = plan.curves.rows(curves, report.periods, second[of_curves] if of_curves else first[plan.curves])
        if plan.kept:
            plan.kept.write(plan.curves.of_hazards(curves, ranked))
        rows += plan.curves.with_known(ranked, plan.known)
        figures += Figures(warnings=plan.curves.periods_left_out(curves, plan.known, report.return_periods or []))
        figures += Figures(warnings=plan.curves.heavy_tails() if warns_of_tails else [])
    risk, horizons = of_book.risk(second) if of_book else None, None
    if risk:
        rows += risk.ranked.curve_rows()
        figures += risk.figures() + buyer_figures(risk)
        figures += event_losses(plan.strikes, risk.book, risk.valued.positions, paths)
        horizons = dict.fromkeys((GROSS, NET), risk.book.horizon) if risk.book.horizon > 1 else None
    return RankedFigures(figures + Figures({"exceedance": curve_table(rows, horizons)}), risk)


def price_stages(plan: Plan) -> tuple[Results, JobPaths, Risk | None]:
    job, results = plan.job, plan.fitted.results(plan.inputs)
    plan, simulated = job.stage(
        "simulate", lambda: (own := with_pilot(with_kept_curves(plan)), simulate(own, plan.model.paths))
    )
    priced, figures = job.stage("price", lambda: price(plan, simulated))
    ranked = job.stage("exceedance", lambda: rank(plan, priced))
    add_figures(results, figures + ranked.figures)
    return results, priced.paths, ranked.risk


def figures_under(plan: Plan, model: Model, count: int, at_hand: Mapping[str, Source] | None = None) -> Figures:
    """The prices, the curves and the portfolio's measures on another `model` of the same hazards."""
    market, standings = model.market, study_standings(model.market)
    own = replace(
        plan,
        model=model,
        prices=Pricing(standings.values()),
        curves=plan.curves and Exceedance.of(market.hazards, standings),
        beside=None,
        book=replace(plan.book, positions=model.positions, market=market) if plan.book and model.positions else None,
        strikes=[],
    )
    simulated = simulate(own, count, at_hand)
    valuations = _by_paths(own, simulated)
    # The heaviest of many sets nearly always leaves a hazard's own losses without a mean; their TVaR is then empty.
    ranked = rank(own, simulated, warns_of_tails=False).figures
    return Figures(ranked.tables | {"prices": price_table(valuations)}, contract_warnings(valuations) + ranked.warnings)


def predict(plan: Plan, model: Model, count: int) -> Figures:
    """On the predictive `model`, whose cubes are stored beside the others."""
    hazards = model.market.hazards
    labels = {name: name + SUFFIX for name, one in hazards.items() if one is not plan.model.market.hazards[name]}
    return figures_under(replace(plan, cubes=Cubes(plan.job, labels)), model, count)


def run_flow(job: Job) -> Results:
    plan = Plan.of(job)
    inputs = plan.inputs
    before = revaluation.latest(job, inputs) if plan.book else None
    asked, fitted = inputs.study.settings.uncertainty, plan.fitted
    model = (
        job.stage("posterior", lambda: predictive_model(inputs, fitted, plan.model))
        if asked and asked.predictive
        else None
    )
    others = alternative_books(inputs, plan.book, plan.model.paths) if plan.book else {}
    results, paths, risk = price_stages(plan)
    book = risk.valued if risk else None
    if risk and others:
        add_figures(results, job.stage("alternatives", partial(comparison, risk, others, paths)))
    lasting = paths_to_ask_often(InProcess(), paths.sources, plan.model.samplers, paths.count, paths.seed)
    results.opened = risk and Opened(risk, lasting, inputs.study, plan.model.candidates)
    if risk and (stated := inputs.study.settings.portfolio) and (stated.allocation or plan.model.candidates):
        from catcube.flows.decisions import appraise

        job.stage("appraise", partial(appraise, job, plan.model, stated, risk, paths, results))
    if blends_of(plan.model):
        alone = partial(figures_under, plan)
        job.stage("models", lambda: add_own_figures(results, plan.model, paths, alone))
    if asked:
        job.stage(
            "uncertainty",
            lambda: add_uncertainty(UncertainStudy(job, inputs, fitted, plan.model, asked), book, results),
        )
    if model:
        add_beside(results, job.stage("predict", lambda: predict(plan, model, paths.count)), plan.model, model)
    if book is None:
        return job.stage("write", lambda: job.finish(inputs, results))
    cash = add_accounts(results, book, inputs.cash)
    record = revaluation.record_of(inputs, plan.model, book, before, results, cash)
    add_figures(results, job.stage("compare", lambda: revaluation.compare(job, before, record, book, paths, cash)))
    return job.stage("write", lambda: revaluation.finish(job, inputs, results, record))
