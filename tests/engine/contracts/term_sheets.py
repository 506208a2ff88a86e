"""Random term sheets. Amounts are multiples of a quarter, so that no rounding decides a tie."""

from hypothesis import strategies as st

amounts = st.integers(0, 200)
sizes = st.integers(1, 100)
weights = st.sampled_from([0.25, 0.5, 1, 2])
subjects = st.dictionaries(
    st.sampled_from(["wind", "quake"]), st.dictionaries(st.sampled_from(["a", "b"]), weights, min_size=1), min_size=1
)


def table(needed, **optional):
    return st.fixed_dictionaries(
        {key: one if isinstance(one, st.SearchStrategy) else st.just(one) for key, one in needed.items()},
        optional=optional,
    )


@st.composite
def layer_bonds(draw, years):
    basis = draw(st.sampled_from(["occurrence", "aggregate", "term"]))
    bottoms = draw(st.lists(st.integers(0, 100), min_size=years, max_size=years))
    tops = [bottom + draw(sizes) for bottom in bottoms]
    resets = basis != "term" and draw(st.booleans())
    terms = {"type": "layer_bond", "basis": basis, "face": 100, "coupon": 0.08}
    terms |= (
        {"attachment": bottoms, "exhaustion": tops} if resets else {"attachment": bottoms[0], "exhaustion": tops[0]}
    )
    return draw(
        table(
            terms | {"coupons_per_year": st.sampled_from([1, 4])},
            franchise=sizes,
            event_deductible=st.integers(1, 30),
            event_limit=st.integers(101 if basis == "occurrence" else 1, 150),
            written_down=st.just(0.25),
            **({"from_event": st.integers(1, 3)} if basis == "occurrence" else {}),
        )
    )


_ANY = {"share": st.just(0.5), "term_limit": st.integers(1, 300)}
_NTH = {"from_event": st.integers(1, 3)}
_ANNUAL = {"aggregate_deductible": sizes, "aggregate_limit": sizes} | _NTH
_LAYERS = st.tuples(*(table({"retention": low, "limit": st.integers(1, 60)}, **_ANNUAL) for low in (100, 10))).map(list)
treaties = st.one_of(
    table(
        {"type": "excess_of_loss", "retention": sizes, "limit": sizes},
        franchise=sizes,
        reinstatements=st.lists(st.sampled_from([0, 0.5, 1]), max_size=2),
        **_ANNUAL | _ANY,
    ),
    table({"type": "quota_share", "share": 0.5}, limit=sizes, aggregate_limit=sizes, term_limit=sizes, **_NTH),
    table({"type": "stop_loss", "retention": amounts}, limit=sizes, **_ANY),
    table({"type": "industry_loss_warranty", "trigger": sizes, "limit": sizes}, **_NTH | _ANY),
    table({"type": "top_and_drop", "layers": _LAYERS, "aggregate_limit": sizes}, **_NTH | _ANY),
)
