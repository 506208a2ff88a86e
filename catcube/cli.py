"""The `catcube` command."""

import atexit
import gc
import logging
import os
import re
import shlex
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import catcube
from catcube.arguments import build_parser
from catcube.cluster.forking import start_template
from catcube.engine.errors import CatcubeError, InputError, counted

_MOST_ROWS = 30


def _print(text: str, file: Any = None) -> None:
    # Names come from users' files, and must not steer the terminal.
    print(re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\udc80-\udcff]", "?", text), file=file)


def _print_table(table: Any, most: int = _MOST_ROWS) -> None:
    from catcube.data.report.formatting import cell

    _print(table.head(most).map(cell).to_string(index=False))
    if len(table) > most:
        _print(f"... and {len(table) - most:,} more")


def _print_warnings(found: list[str]) -> None:
    for warning in found:
        _print(f"warning: {warning}", sys.stderr)


def _print_left_out(facts: dict[str, Any]) -> None:
    for name, events in facts["events_after_period"].items():
        _print(f"Catalogue of {name}: left out {counted(events, 'event')} after its period.")


def _print_decisions(results: Any) -> None:
    if "marginal" in results.tables:
        columns = ["candidate", "horizon_profit", "tvar_change", "return_on_capital", "break_even_price"]
        _print("")
        _print_table(results.tables["marginal"][[*columns, "best_quantity"]])
    if results.optimum:
        trades = results.tables["optimum"].query("trade != 0")
        proof = "It is proved the best on these paths" if results.optimum["proved"] else "It was found by a search"
        _print(f"\nThe book with the {results.optimum['goal']} takes {counted(len(trades), 'trade')}. {proof}.\n")
        if len(trades):
            _print_table(trades[["position", "quantity", "optimal_quantity"]])
            _print("")
        _print_table(
            results.tables["optimum_limits"].drop(columns=["measure", "held_out_std_error"]).dropna(axis=1, how="all")
        )


def _print_solution(results: Any) -> None:
    from catcube.data.report.formatting import cell

    found, figures = results.solution, results.tables["solution_figures"].iloc[0].dropna()
    error = f", with a standard error of {found['std_error']:.2g}" if found["std_error"] > 0 else ""
    _print(f"\n{found['term']} = {found['value']:.10g}{error}. It gives:\n")
    _print(figures.map(cell).to_string())


def _print_results(results: Any) -> None:
    short = {
        "attachment_probability": "P(attach)",
        "exhaustion_probability": "P(exhaust)",
        "insolvency_probability": "P(insolvent)",
        "expected_overpayment": "overpayment",
    }
    change = "nav_change" if "nav_change" in results.tables else "revaluation"
    for name in ("prices", "blend_prices", "uncertainty", "portfolio", change, "dikes", "premiums"):
        # Beside a solution, the figures of the study as it is stated would be taken for its own.
        if len(results.tables.get(name, ())) and "solution" not in results.tables:
            _print(f"\nChange since {results.run['previous_as_of']}" if name == change else "")
            _print_table(results.tables[name].rename(columns=short))
    _print_decisions(results)
    if "solution" in results.tables:
        _print_solution(results)
    if results.run["command"] == "fit":
        for (subject, kind), table in results.diagnostics.items():
            if kind.endswith("parameters"):
                _print(f"\n{subject}")
                _print_table(table[["model", "parameter", "estimate", "std_error", "rows"]])
    if results.programme:
        near = results.programme["near_optimal"]
        _print(
            f"\nAt a shortfall penalty of {results.programme['shortfall_penalty']:.4g}, "
            f"G = {results.programme['objective']:.9g}, "
            f"and no policy gets below {results.programme['lower_bound']:.9g}.\n"
            f"Within {near['within']:.0%} of that, total premiums run from {near['total_premium'][0]:,.4g} to "
            f"{near['total_premium'][1]:,.4g}, and cover from {near['covered_share'][0]:.0%} to "
            f"{near['covered_share'][1]:.0%} of the loss."
        )
    _print("")
    sys.stdout.flush()
    _print_warnings(results.warnings)
    _print_left_out(results.run)
    for account in results.run["tables_read"][:_MOST_ROWS]:
        for note in account["notes"]:
            _print(f"{account['file']}: {note}")
    for name, cube in results.run["cubes"].items():
        if cube["url"]:
            _print(
                f"Cube of {name}: {cube['url']} ({cube['paths']:,} paths, "
                f"{'reused' if cube['reused'] else 'simulated'})"
            )
    for name, sweep in results.run.get("sweeps", {}).items():
        _print(f"Sweep {name}: {sweep['points']:,} points, in {results.out}/sweeps")
    if results.run.get("what_if"):
        _print("This was a what-if, so it is not recorded.")
    _print(f"Report: {results.out}/report.html")


def _print_work(work: dict[str, Any]) -> None:
    from catcube.data.tables.accounts import in_words, tie_out_lines

    _print(f"{work['name']} is valid.")
    if work["hazards"]:
        _print(
            f"  {work['paths']:,} paths of {counted(work['years'], 'year')}; "
            f"{counted(work['contracts'], 'contract')}; {counted(work['positions'], 'position')}"
        )
    for name, hazard in work["hazards"].items():
        source = f", fitted to {hazard['catalogue_events']:,} events" if hazard["catalogue_events"] else ""
        _print(
            f"  hazard {name}{source}: about {hazard['events']:,} events, {hazard['bytes'] / 1e6:,.0f} MB; "
            f"{hazard['stored_paths']:,} paths are stored"
        )
    for name, sweep in work["sweeps"].items():
        _print(
            f"  sweep {name}: {sweep['points']:,} points, {sweep['prices']:,} prices, "
            f"on {counted(sweep['models'], 'hazard model')}"
            + (f"; {counted(sweep['books'], 'valuation')} of the portfolio" if "books" in sweep else "")
        )
    if "programme" in work:
        _print(f"  programme: {work['programme']['cells']:,} cells, {work['programme']['scenarios']:,} scenarios")
    for account in work["tables_read"][:_MOST_ROWS]:
        _print("\n    ".join([f"  {in_words(account)}", *tie_out_lines(account)]))
    _print_left_out(work)
    _print_warnings(work["warnings"])


def _print_start(start: dict[str, Any]) -> None:
    _print(f"Wrote {start['study']}, on these guesses:")
    for guess in start["guesses"]:
        _print(f"  - {guess}")
    sys.stdout.flush()
    _print_warnings(start["warnings"])
    _print(
        f"Correct any that is wrong, put in your own contract, and run: catcube run {shlex.quote(str(start['study']))}"
    )


def _cubes(action: str, options: dict[str, Any]) -> int:
    if action in ("show", "export"):
        from catcube.flows.job import store_at

        cube = catcube.open_cube(options.pop("cube"), store=options.pop("store") or store_at(None).url)
        if action == "export":
            path = options.pop("out")
            cube.export(path, **options)
            _print(f"Wrote {path}")
        else:
            import tomli_w

            from catcube.data.report.formatting import abridged

            facts = {name: getattr(cube, name) for name in ("url", "hazard", "paths", "years", "indicators", "seed")}
            _print(tomli_w.dumps(facts | {"model": abridged(cube.model)}))
        return 0
    table = getattr(catcube, f"{action}_cubes")(**options)
    if table.empty:
        _print("No cube to remove." if action == "prune" else "No cubes.")
        return 0
    _print_table(table.drop(columns="url", errors="ignore"), len(table))
    if action == "prune" and not options["confirm"]:
        _print("This was a dry run. Add --yes to remove them.")
    return int(action == "verify" and not table["state"].isin(["sound", "repaired"]).all())


def _revaluations(action: str, options: dict[str, Any]) -> int:
    table = (catcube.list_revaluations if action == "list" else catcube.withdraw_revaluation)(**options)
    if table.empty:
        _print("No revaluations.")
    else:
        _print_table(table.drop(columns=["as_of", "file"]), len(table))
    if action == "withdraw":
        _print("Results that are already written stay as they are. The next run follows the records above.")
    return 0


def _dispatch(command: str, options: dict[str, Any]) -> int:
    if command == "revaluations":
        return _revaluations(options.pop("action"), options)
    if command == "cubes":
        return _cubes(options.pop("action"), options)
    if command == "demo" and options.pop("list"):
        from catcube.data.examples import summaries

        _print("\n".join(f"{name:<20}{summary}" for name, summary in summaries().items()))
    elif command == "check":
        from catcube.cluster.pool import heartbeat

        with heartbeat("check", True):
            work = catcube.check(**options)
        _print_work(work)
    elif command == "init":
        from catcube.cluster.pool import heartbeat

        with heartbeat("init", True):
            start = catcube.init(**options)
        _print_start(start)
    elif command == "schema":
        from catcube.data.study.json_schema import SCHEMA_FILE

        _print(SCHEMA_FILE.read_text("utf-8").strip())
    elif command == "solve":
        figure, target = options.pop("target")
        _print_results(catcube.solve(**options, figure=figure, target=target, progress=True))
    elif command == "serve":
        catcube.serve(**options)
    else:
        _print_results(getattr(catcube, command)(**options, progress=True))
    return 0


def _head_start(command: str, options: dict[str, Any]) -> AbstractContextManager[None]:
    """Prefect's server and the workers load while this process does."""
    if command not in ("demo", "fit", "optimise", "optimize", "run", "solve", "sweep") or options.get("list"):
        return nullcontext()
    if command != "fit" and not options.get("cluster") and (options.get("workers") or not options.get("direct")):
        start_template()
    if options.get("direct"):
        return nullcontext()
    from catcube.flows.embedded_server import loading_ahead

    return loading_ahead()


def _interrupt(_signal: int, _frame: Any) -> None:
    raise KeyboardInterrupt


def main(arguments: Sequence[str] | None = None) -> int:
    parser = build_parser()
    options = vars(parser.parse_args(arguments))
    command = options.pop("command")
    if options.pop("version"):
        print(f"catcube {catcube.__version__}")
        return 0
    if command is None:
        parser.print_help(sys.stderr)
        return 2
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="replace")
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    # Imports make many objects and no garbage. Collecting at Python's pace, and at exit, is a quarter of a small job.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    # A scheduler's or a container's stop then cleans up as Ctrl-C does.
    signal.signal(signal.SIGTERM, _interrupt)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is signal.SIG_DFL:
        signal.signal(signal.SIGHUP, _interrupt)
    try:
        with _head_start(command, options):
            return _dispatch(command, options)
    except CatcubeError as error:
        _print(f"error: {error}", sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        _print("interrupted. Finished blocks are kept; run the same command to go on.", sys.stderr)
        return 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    finally:
        atexit.register(logging.disable)  # Libraries announce their own shutdown.
