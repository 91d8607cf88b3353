#!/usr/bin/env python3
"""The counts of bench/scaling.c on a few ranks."""
import json

from support import tap

# On 27 ranks: the reductions and gathers of the set-up, and the rounds of an application.
CEILINGS = {"dd": (60, 15, 17), "wras": (75, 15, 17), "bdd": (65, 13, 23), "dd_bddc": (85, 18, 28)}


def count(ranks, names):
    options = [word for name in names for word in (f"-{name}_pc_type", name)]
    result = tap.run([tap.BUILD / "bench" / "scaling", *tap.PLUGIN, "-side", 16, "-solvers", ",".join(names),
                      "-wras_ksp_type", "gmres", *options], ranks)
    lines = [json.loads(line) for line in result.stdout.splitlines() if line[:1] == "{"]
    tap.ok(result.succeeded and len(lines) == len(names) and all(line["converged"] for line in lines),
           f"{tap.on(ranks)}, all converge", result.output)
    return {line["solver"]: line for line in lines}


if tap.petsc_has("PETSC_USE_DEBUG"):
    tap.skip_all("this PETSc checks its arguments by reductions")
for name, counts in count(8 if tap.SHORT else 27, list(CEILINGS)).items():
    setup, once = counts["setup"], counts["application"]
    found = (setup["reductions"], setup["gathers"], once["rounds"])
    tap.ok(all(0 < value <= most for value, most in zip(found, CEILINGS[name])),
           f"{name}: reductions, gathers and rounds are {found}, at most {CEILINGS[name]}")
    if name in ("dd", "wras"):
        tap.ok(once["reductions"] + once["gathers"] == 0, f"{name}: an application has no collective call")
tap.done()
