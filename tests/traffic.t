#!/usr/bin/env python3
"""The counts of bench/scaling.c on a few ranks."""
import json

from support import tap

# On 27 ranks: the reductions and gathers of the set-up, and the rounds of an application. With PETSc 3.26 dd has 61
# reductions, and with 3.18 a few less.
CEILINGS = {"dd": (61, 15, 17), "wras": (75, 15, 17), "bdd": (65, 13, 23), "dd_bddc": (85, 18, 28)}

# The share of an application's rounds in which a rank may have no work between the post and the wait. Most of those
# lead to the coarse solver and back. auxms and saddle need other problems.
BOXES = "-pc_dd_subdomain_size 27"
BARE = {
    "dd": (2, 4, ""), "mlms": (2, 6, ""), "bpx": (2, 4, ""), "hb": (2, 4, ""), "mlas": (2, 6, BOXES),
    "wras": (2, 7, BOXES), "gdsw": (4, 14, BOXES), "cpr": (2, 7, BOXES),
    "schur": (0, 4, BOXES), "schurnn": (0, 6, BOXES), "bdd": (6, 18, BOXES), "dd_bddc": (4, 10, BOXES),
    "bps": (3, 10, BOXES), "wirebasket": (3, 14, BOXES), "fetidp": (2, 5, BOXES), "feti": (2, 5, BOXES),
    "incomplete": (0, 2, "-pc_type wras -pc_dd_local_fill 0 -pc_wras_coarse_space none -pc_dd_subdomains 2,2,2"),
    "aggregates": (2, 5, "-pc_type wras -pc_wras_coarse_space smoothed_aggregation"),
}


def count(ranks, solvers, problem):
    names = list(solvers)
    options = [f"-{name}_{word[1:]}" if word[0] == "-" else word
               for name in names for word in f"-pc_type {name} {solvers[name]}".split()]
    result = tap.run([tap.BUILD / "bench" / "scaling", *tap.PLUGIN, *problem.split(), "-solvers", ",".join(names),
                      *options], ranks)
    lines = [json.loads(line) for line in result.stdout.splitlines() if line[:1] == "{"]
    tap.ok(result.succeeded and len(lines) == len(names) and all(line["converged"] for line in lines),
           f"{tap.on(ranks)}, all converge", result.output)
    return {line["solver"]: line for line in lines}


if tap.petsc_has("PETSC_USE_DEBUG"):
    tap.skip_all("this PETSc checks its arguments by reductions")
krylov = {name: "-ksp_type gmres" if name == "wras" else "" for name in CEILINGS}
for name, counts in count(8 if tap.SHORT else 27, krylov, "-side 16").items():
    setup, once = counts["setup"], counts["application"]
    found = (setup["reductions"], setup["gathers"], once["rounds"])
    tap.ok(all(0 < value <= most for value, most in zip(found, CEILINGS[name])),
           f"{name}: reductions, gathers and rounds are {found}, at most {CEILINGS[name]}")
    if name in ("dd", "wras"):
        tap.ok(once["reductions"] + once["gathers"] == 0, f"{name}: an application has no collective call")
if not tap.SHORT:
    both = {"bdd": BOXES, "factored": f"-pc_type bdd {BOXES} -dd_coarse_pc_type shell"}
    found = count(27, both, "-side 15 -contrast 1e5")
    spread, factored = found["bdd"], found["factored"]
    tap.ok(2 * spread["setup"]["operations"] < factored["setup"]["operations"]
           and spread["application"]["reductions"] == 0 and spread["iterations"] <= 1.2 * factored["iterations"],
           "bdd with jumps: the ranks share the coarse problem, without reductions", str(found))
loose = {name: f"-ksp_type gmres -ksp_rtol 0.1 {options}" for name, (_, _, options) in BARE.items()}
for name, counts in count(8, loose, "-side 12 -grid").items():
    once, (bare, rounds, _) = counts["application"], BARE[name]
    tap.ok(once["rounds"] > 0 and once["bare"] * rounds <= bare * once["rounds"],
           f"{name}: no work overlaps {once['bare']} of {once['rounds']} rounds, at most {bare} in {rounds}")
tap.done()
