"""dd on systems of several fields, against what is run on them without a block solver: MUMPS, and Schwarz with ILU."""
import re
from dataclasses import replace
from typing import Sequence

import lu
from cases import CONTENDERS, COUPLED, DIRECT, INEXACT_DD, LOW_RANK, PCDD, Contender, Coupled
from parts import ratio, table
from runner import LONG_RUN, TYPE_PATIENCE, Figures, Result, Results, Runner, finished, seconds_of

ORDERING = "METIS or automatic"
SCHWARZ = ("-pc_type asm -sub_pc_factor_levels 1 -sub_pc_factor_mat_ordering_type rcm "
           "-sub_pc_factor_shift_type nonzero")


def contenders(system: Coupled, single: bool) -> list[Contender]:
    """The likely winner of the peers comes first, and dd last."""
    factors = [lu.mumps(ORDERING), *[lu.low_rank(ORDERING, 1e-8)] * single]
    factors = [replace(each, options=f"-pc_type {system.factor} {each.options}") for each in factors]
    schwarz = Contender("asm", INEXACT_DD, SCHWARZ + " -mat_type baij" * system.blocks)
    ours = replace(CONTENDERS["dd"], options="-pc_type dd -ksp_view")
    return [schwarz, *factors, ours] if system.blocks else [*factors, schwarz, ours]


def measure(runner: Runner, kind: str, single: bool) -> Results:
    case = COUPLED[kind].case(kind)
    results: Results = dict.fromkeys(contenders(COUPLED[kind], single), "not run")
    for lap in range(runner.runs):
        for contender in [each for each, result in results.items() if lap == 0 or seconds_of(result) < LONG_RUN]:
            peers = [figures.total for each, figures in finished(results).items() if each.family != PCDD]
            limit = TYPE_PATIENCE * min(peers) if peers and contender.family != PCDD else None
            results[contender] = min(runner.run(case, contender, limit=limit), results[contender], key=seconds_of)
    return results


def table_row(kind: str, results: Results, families: Sequence[str]) -> list[str]:
    def timed(result: Result) -> str:
        return f"{result.total:.2f} ({result.iterations})" if isinstance(result, Figures) else result

    by_family = {contender.family: result for contender, result in results.items()}
    ours, best = by_family[PCDD], min((by_family[family] for family in families), key=seconds_of)
    sizes = [f"{figures.unknowns:,}" for figures in finished(results).values()]
    choice = re.search(r"choice: -pc_type (\w+)", ours.output) if isinstance(ours, Figures) else None
    row = [kind, sizes[0] if sizes else "", choice[1] if choice else "",
           *(timed(by_family[family]) for family in (PCDD, *families))]
    if isinstance(ours, Figures) and isinstance(best, Figures):
        row += [ratio(ours.total, best.total), ratio(ours.memory, best.memory)]
    return row


def race(runner: Runner, kinds: Sequence[str]) -> str:
    single = lu.has_single_precision(runner)
    peers = {DIRECT: "MUMPS", **({LOW_RANK: "MUMPS, single and low rank"} if single else {}),
             INEXACT_DD: "ASM with ILU(1)"}
    header = ["Kind", "Unknowns", "dd runs", "dd", *peers.values(), "Ratio to the best", "Of its memory"]
    return ("## Coupled fields\n\nSeconds for set-up plus solve, to a true relative residual of 1e-8 by GMRES(100) "
            f"from the right, with the iterations in brackets. A peer is cut off at {TYPE_PATIENCE} times the best of "
            "them. The symmetric systems have their rigid body modes.\n\n"
            + table(header, (table_row(kind, measure(runner, kind, single), list(peers)) for kind in kinds)))
