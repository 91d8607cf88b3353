#!/usr/bin/python3
"""The finite element examples: orders of convergence, closed forms, the same answer on any ranks, and bad options."""
import math
import tempfile
from pathlib import Path

from support import tap
from support.example import refuses, solve

MESH = "-mesh tests/data/plate.msh"


def check_orders(command: str, coarse: str, fine: str, orders: dict[str, int]) -> None:
    """The fine mesh has half the width of the coarse one, and runs on three ranks."""
    first, second = solve(f"{command} {coarse} -ksp_rtol 1e-10"), solve(f"{command} {fine} -ksp_rtol 1e-10", ranks=3)
    for norm, order in orders.items():
        observed = math.log2(first[norm] / second[norm])
        tap.ok(abs(observed - order) < 0.15, f"{command}: the {norm} has order {order}",
               f"{first.output}{second.output}observed {observed}")


def check_same(quantity: str, command: str, other: str, ranks: int) -> None:
    first, second = solve(f"{command} -ksp_type preonly -pc_type lu"), solve(f"{other} -ksp_rtol 1e-11", ranks=ranks)
    tap.ok(math.isclose(first[quantity], second[quantity], rel_tol=1e-5),
           f"{other} on {ranks} ranks has the {quantity} of a direct solve", first.output + second.output)


def check_diffusion() -> None:
    q1 = {"L2 error": 2, "H1 error": 1}
    check_orders("diffusion -jump 1e3", "-cells 16,24", "-cells 32,48", q1)
    check_orders("diffusion -dim 3", "-cells 10", "-cells 20", q1)
    jumps = "diffusion -jump 1e4 -random_jumps -jump_blocks 3"
    check_same("L2 error", f"{jumps} -cells 18,12", f"{jumps} -subdomain_cells 6 -pc_dd_subdomains 3,2", ranks=2)
    check_same("L2 error", "diffusion -cells 18", "diffusion -coarse_cells 2 -pc_dd_coarsening 3 -pc_dd_levels 3 "
               "-pc_type mlas", ranks=2)
    check_same("L2 error", "diffusion -cells 20", "diffusion -cells 20 -dm_mat_type is", ranks=2)

    # One unknown: its row is 8/3 times the mean coefficient of the four cells around it.
    for jump, diagonal in ((1, "2.66667"), (5, "8.")):
        report = solve(f"diffusion -cells 2 -jump {jump} -jump_blocks 2 -pc_type jacobi -ksp_view_mat")
        tap.ok(f"(4, {diagonal})" in report.output, f"-jump {jump} gives the diagonal {diagonal}", report.output)

    report = solve("diffusion -cells 8 -pc_type jacobi -ksp_max_it 2")
    tap.ok("2 (DIVERGED_ITS)" in report.output, "a solve that stops short says so", report.output)


def check_vtk() -> None:
    if tap.petsc_has("PETSC_USE_COMPLEX"):
        tap.skip("the solution goes to a VTK file", "PETSc writes no complex values there")
        return
    with tempfile.TemporaryDirectory() as folder:
        picture = Path(folder) / "u.vts"
        report = solve("diffusion -cells 8 -ksp_view_solution", f"vtk:{picture}", ranks=2)
        tap.ok(picture.exists() and b'Name="solution' in picture.read_bytes(), "the solution goes to a VTK file",
               report.output)


def check_convection() -> None:
    check_orders("convection -diffusivity 0.1", "-cells 16", "-cells 32", {"L2 error": 2, "H1 error": 1})
    check_orders("convection -dim 3 -diffusivity 1e-3", "-cells 10", "-cells 20", {"H1 error": 1})


def check_elasticity() -> None:
    # Without lateral contraction a hanging bar stretches by x - x^2 / 2, which Q1 elements get right at the nodes.
    for grid in ("-cells 12 -gravity 1,0", "-dim 3 -cells 6 -gravity 1,0,0"):
        report = solve(f"elasticity {grid} -poisson_ratio 0", ranks=2)
        tap.ok(math.isclose(report["max displacement"], 0.5, rel_tol=1e-5), f"a hanging bar, {grid}", report.output)

    # One square, pulled along x: the free corners move by (a, b) and (a, -b), which minimise
    # (lambda + 2 mu) (a^2 + 4 b^2 / 3) / 2 - lambda a b + mu b^2 / 6 - a / 2. Poisson's ratio 1/4 makes both 0.4.
    lame = 0.4
    stretch = 0.5 / (3 * lame - lame ** 2 / (4 * lame + lame / 3))
    report = solve("elasticity -cells 1 -gravity 1,0 -poisson_ratio 0.25 -pc_type jacobi")
    tap.ok(math.isclose(report["strain energy"], stretch / 4, rel_tol=1e-5), "one square has its closed-form energy",
           report.output)
    check_same("strain energy", "elasticity -dim 3 -cells 8", "elasticity -dim 3 -cells 8", ranks=3)


def check_gmsh() -> None:
    check_orders(f"unstructured {MESH}", "-dm_refine 1", "-dm_refine 2", {"L2 error": 2})
    check_orders(f"unstructured {MESH} -petscspace_degree 2", "", "-dm_refine 1", {"L2 error": 3})
    report = solve(f"unstructured {MESH} -dm_refine_hierarchy 3 -pc_type bpx", ranks=2)
    plain = solve(f"unstructured {MESH} -dm_refine 3 -pc_type jacobi")
    tap.ok(report["iterations"] < plain["iterations"] / 2 and math.isclose(report["L2 error"], plain["L2 error"],
           rel_tol=1e-2), "bpx uses the refined meshes", report.output + plain.output)


def check_subdomains() -> None:
    for options, ranks in (("-squares 6 -jump 1e4", 1), ("-squares 6 -jump 1e4", 3), ("-squares 2", 5)):
        report = solve(f"subdomains {options} -ksp_rtol 1e-10", ranks=ranks)
        tap.ok(report["iterations"] <= 15 and report["max error"] < 1e-7, f"subdomains {options} on {ranks} ranks",
               report.output)


def check_cells() -> None:
    for options, ranks in (("-rows 32 -contrast 1e5", 1), ("-rows 32 -contrast 1e5", 3),
                           ("-rows 24 -poisson_ratio 0.499", 2)):
        report = solve(f"cells {options} -ksp_rtol 1e-11", ranks=ranks)
        tap.ok(report["iterations"] <= 45 and report["max error"] < 1e-6, f"cells {options} on {ranks} ranks",
               report.output)
    command = "cells -rows 32 -grain 1 -ksp_norm_type unpreconditioned"
    given, withheld = solve(command), solve(f"{command} -withhold")
    tap.ok(1.4 * given["iterations"] < withheld["iterations"], "the cell matrices save iterations",
           given.output + withheld.output)


def check_navier_stokes() -> None:
    command = "navier_stokes -options_file petsc_options/navier_stokes.opts -cells"
    coarse, fine, chosen = solve(f"{command} 24"), solve(f"{command} 48", ranks=2), solve("navier_stokes -cells 24")
    details = coarse.output + fine.output + chosen.output
    tap.ok(abs(math.log2(coarse["L2 error"] / fine["L2 error"]) - 2) < 0.15, "Kovasznay's flow has order 2", details)
    tap.ok(fine["Newton steps"] <= 6 and fine["iterations"] <= 60, "and takes few steps with saddle", details)
    tap.ok(math.isclose(chosen["L2 error"], coarse["L2 error"], rel_tol=1e-3), "dd finds the same flow", details)


def check_flood() -> None:
    command = "flood -options_file petsc_options/flood.opts"
    early = solve(f"{command} -cells 24 -contrast 1e3 -ts_max_time 0.1", ranks=2)
    tap.ok(math.isclose(early["oil recovered"], 0.1, rel_tol=1e-4), "until it breaks through, all the water drives oil",
           early.output)
    tap.ok(early["iterations"] <= 8 * early["Newton steps"], "cpr takes few iterations", early.output)

    # In uniform rock, with equal viscosities, water is the share f = s^2 / (s^2 + (1 - s)^2) of the flow. The outlet
    # has s = 3/4 at the time 1 / f'(s) = 25/24, and the mean saturation is then s + (1 - f) / f' = 41/48.
    uniform = f"-contrast 1 -oil_viscosity 1 -ts_max_time {25 / 24}"
    coarse, fine = solve(f"flood -cells 8 {uniform}"), solve(f"{command} -cells 16 {uniform}")
    errors = [41 / 48 - report["oil recovered"] for report in (coarse, fine)]
    tap.ok(0.4 * errors[0] < errors[1] < 0.7 * errors[0], "the recovery tends to that of Buckley and Leverett",
           f"{coarse.output}{fine.output}errors {errors}")


def check_bad_options() -> None:
    for command, message in (
            ("diffusion -dim 4", "use 2 or 3"),
            ("diffusion -cells 4,0", "0 cells in direction y"),
            ("diffusion -cells 4,4,4", "each of the 2 directions"),
            ("diffusion -dim 3 -cells 2000000000", "more than this PETSc can number"),
            ("diffusion -cells 8 -subdomain_cells 4", "only one of"),
            ("diffusion -subdomain_cells 4 -pc_dd_subdomains 9", "a count for each"),
            ("diffusion -coarse_cells 2", "needs -pc_dd_levels"),
            ("diffusion -jump -1", "-jump is -1"),
            ("convection -diffusivity 0", "-diffusivity is 0"),
            ("elasticity -poisson_ratio 0.5", "below 0.5"),
            ("subdomains -squares 0", "-squares of at least 1"),
            ("cells -contrast 0", "a positive -contrast"),
            ("navier_stokes -reynolds 0", "positive and finite -reynolds"),
            ("flood -cells 1", "-cells of at least 2"),
            ("unstructured -mesh missing.msh", "Cannot read the mesh 'missing.msh'")):
        refuses(command, message)


check_diffusion()
check_vtk()
check_convection()
check_elasticity()
check_gmsh()
check_subdomains()
check_cells()
check_navier_stokes()
check_flood()
check_bad_options()
tap.done()
