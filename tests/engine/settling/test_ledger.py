"""The short cuts give what the one way gives, and long chains and long pasts cost no more than they must."""

import datetime
import pickle
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from catcube.data.study.validation import validated
from catcube.engine.contracts import AnyContract
from catcube.engine.contracts.base import Market
from catcube.engine.hazards.block import Blocks, ListedBlock
from catcube.engine.hazards.books import BookBlock
from catcube.engine.hazards.hazard import StatedHazard
from catcube.engine.hazards.rolling import RollingBlock
from catcube.engine.kernels.settling import EVERY_PATH
from catcube.engine.measures.pricing.standings import standings_of, study_standings
from catcube.engine.settling import settlement
from catcube.engine.settling.observed import Observed
from catcube.engine.settling.steps import Detail
from tests.engine.contracts.term_sheets import amounts, layer_bonds, treaties
from tests.support import LAYER, hazard, listed_block, settled_on

HAZARDS, YEARS, TODAY = {"storm": StatedHazard(**hazard())}, 3, datetime.date(2027, 5, 1)
year = st.lists(st.tuples(st.integers(0, 15).map(lambda k: k / 16), amounts), max_size=4).map(sorted)
of_any_term = st.integers(1, YEARS).flatmap(
    lambda term: (treaties | layer_bonds(term)).map(lambda one: one | {"term": term})
)
sheets = st.lists(of_any_term, min_size=1, max_size=5)


def contract(terms):
    return validated(AnyContract, terms).named(HAZARDS)


def by_year(standings, block, detail=Detail.EVENTS, paths=EVERY_PATH):
    """Terms × path × risk year × (loss, reinstatements, flags)."""
    numbers = [one.number for one in standings]
    ledger = standings[0].draft.ledger(HAZARDS, numbers)
    found = np.zeros((len(ledger), block.paths, YEARS, 3))
    for payments in ledger.settle(Blocks(storm=block), detail, paths):
        rows, own = payments.rows, payments.for_each_row(np.arange(len(ledger)))
        years = np.array(
            [
                standings[0].draft.terms[one].timetable.edges.searchsorted(when, "right") - 1
                for one, when in zip(own, rows["when"], strict=True)
            ],
            int,
        )
        np.add.at(found, (own, rows["path"], years, 0), rows["loss"])
        np.add.at(found, (own, rows["path"], years, 1), rows["reinstated"])
        exhausting = dict(zip(numbers, (one.exhausting for one in standings), strict=True))
        np.maximum.at(
            found, (own, rows["path"], years, 2), rows["flags"] & np.array([exhausting.get(one, 0) for one in own], int)
        )
    return found[numbers]


@settings(max_examples=150)
@given(st.lists(st.lists(year, min_size=YEARS, max_size=YEARS), min_size=1, max_size=3), sheets)
def test_sums_of_years_and_settling_together_equal_each_contract_alone_by_event(paths, stated):
    contracts, market = [contract(one) for one in stated], Market(HAZARDS, YEARS)
    alone = np.concatenate([by_year(standings_of([one], market), listed_block(paths)) for one in contracts])
    for detail in Detail:
        assert by_year(standings_of(contracts, market), listed_block(paths), detail) == pytest.approx(alone, abs=1e-9)


class Sparse(BookBlock):
    def __init__(self, block):
        super().__init__(0)
        self._block = block

    counts = property(lambda self: self._block.counts)

    def times(self):
        return self._block.times()

    def losses_of(self, indicator):
        events, values = self._block.losses_of(indicator)
        return events.astype(np.int32), values


@settings(max_examples=100)
@given(st.lists(year, min_size=6, max_size=9), st.lists(treaties, min_size=1, max_size=4), st.integers(1, 2), st.data())
def test_years_that_are_listed_once_settle_as_if_each_path_had_its_own(years, stated, stride, data):
    dates = {"inception": datetime.date(2027, 4, 1), "expiry": datetime.date(2029, 8, 31)}
    standings = standings_of([contract(one | dates) for one in stated], Market(HAZARDS, YEARS, as_of=TODAY))
    rolling = RollingBlock(Sparse(listed_block([[one] for one in years])), YEARS, stride)
    laid_out = listed_block([years[path : path + YEARS * stride : stride] for path in range(rolling.paths)])
    expected = by_year(standings, laid_out)
    assert np.array_equal(by_year(standings, rolling), expected)
    chosen = np.array(data.draw(st.lists(st.booleans(), min_size=rolling.paths, max_size=rolling.paths)))
    assert np.array_equal(by_year(standings, rolling, paths=chosen)[:, chosen], expected[:, chosen])


THREE = {"indicators": dict.fromkeys("abc", hazard()["indicators"]["loss"]), "dependence": {"copula": "independent"}}
BOOKS = {"storm": StatedHazard(**hazard() | THREE)}


def rows_by_terms(standings, block):
    ledger = standings[0].draft.ledger(BOOKS, [one.number for one in standings])
    batches = list(ledger.settle(Blocks(storm=block)))
    return {int(one.numbers[run]): one.one(run).rows.tolist() for one in batches for run in range(len(one.numbers))}


@settings(max_examples=60)
@given(st.lists(st.tuples(of_any_term, st.sampled_from("abc")), min_size=2, max_size=6), st.data())
def test_books_settled_in_one_call_pay_as_they_do_one_by_one(stated, data):
    """With more strikes than a tile holds, and with batches so small that the call has to be resumed."""
    random = np.random.default_rng(data.draw(st.integers(0, 9)))
    counts = random.poisson(4, (130, 1)).astype(np.int32)
    times = np.concatenate([np.sort(random.random(count)) for count in counts[:, 0]]).astype(np.float32)
    values = {book: random.choice([0, 0, 5, 20, 60, 200], len(times)).astype(np.float32) for book in "abc"}
    rolling = RollingBlock(Sparse(ListedBlock(counts, times, values)), YEARS, 1)
    plain = ListedBlock(rolling.counts, rolling.times(), {book: rolling.values(book) for book in "abc"})
    contracts = [validated(AnyContract, one | {"indicator": book}).named(BOOKS) for one, book in stated]
    standings = standings_of(contracts, Market(BOOKS, YEARS))
    expected = rows_by_terms(standings, plain)
    with mock.patch.object(settlement, "_BATCH_ROWS", data.draw(st.sampled_from([1, 2000, 1 << 16]))):
        assert rows_by_terms(standings, rolling) == rows_by_terms(standings, Sparse(plain)) == expected


@settings(max_examples=40)
@given(treaties | layer_bonds(YEARS), st.integers(0, 9))
def test_a_path_pays_the_same_wherever_the_kernel_cuts_its_events_into_tiles(stated, seed):
    random = np.random.default_rng(seed)
    sizes = random.poisson(12, (30, YEARS))
    paths = [[sorted(zip(random.random(n), random.exponential(30, n), strict=True)) for n in path] for path in sizes]
    standings = standings_of([contract(stated | {"term": YEARS})], Market(HAZARDS, YEARS))
    alone = np.concatenate([by_year(standings, listed_block([path])) for path in paths], axis=1)
    assert np.array_equal(by_year(standings, listed_block(paths)), alone)


def test_each_treaty_of_a_long_chain_is_settled_once():
    chain = {
        str(k): contract({"type": "quota_share", "share": 0.001} | ({"net_of": str(k - 1)} if k else {}))
        for k in range(1500)
    }
    last = study_standings(Market(HAZARDS, 1, contracts=dict(reversed(chain.items()))))["1499"]
    ledger = pickle.loads(pickle.dumps(last.draft.ledger(HAZARDS, [last.number])))
    assert sum(len(step.subject.payers) for step in ledger.order.steps) == 1499
    assert settled_on(last, Blocks(storm=listed_block([[[(0.5, 1000)]]]))).loss == pytest.approx(0.999**1499)


def test_real_events_leave_their_mark_on_the_terms_and_not_on_the_paths():
    past = Observed([datetime.date(2027, 2, 1)] * 1000, {"loss": np.full(1000, 21.0)})
    terms = LAYER | {"aggregate_deductible": 1020, "inception": "2027-01-01", "expiry": "2027-12-31"}
    (layer,) = standings_of([contract(terms)], Market(HAZARDS, 1, as_of=TODAY, observed={"storm": past}))
    settled = settled_on(layer, Blocks(storm=listed_block([[[(0.9, 100)]], [[]]])))
    assert (settled.timeline.size, settled.loss.tolist()) == (1, [30, 0])
