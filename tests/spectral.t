#!/usr/bin/python3
"""The spectral element example: its accuracy, its smoothers, and Example 4.4 of Loisel, Nabben and Szyld."""
import re

from support import tap
from support.example import refuses, solve

WRAS = "spectral -options_file petsc_options/spectral_wras.opts"
DAMPED_AS = "spectral -options_file petsc_options/spectral_as.opts"
L_SHAPE = "spectral -options_file petsc_options/loisel_nabben_szyld/example_4_4.opts"


def check_accuracy() -> None:
    for domain, unknowns in (("-elements 4", 31 ** 2), ("-elements 4 -l_shape", 31 ** 2 - 16 ** 2),
                             ("-elements 2 -dim 3", 15 ** 3)):
        low, high = (solve(f"{WRAS} {domain} -degree {degree} -ksp_rtol 1e-11", ranks=2) for degree in (4, 8))
        tap.ok(high["unknowns"] == unknowns and high["max error"] < 1e-3 * low["max error"],
               f"{domain}: doubling the degree gains three digits", low.output + high.output)
    report = solve(f"{WRAS} -elements 2 -degree 17 -ksp_rtol 1e-12")
    tap.ok(report["max error"] < 1e-10, "degree 17 is exact to the tolerance", report.output)


def check_smoothers() -> None:
    cases = [f"-degree {degree}" for degree in ((4, 12) if tap.SHORT else range(4, 13))]
    for case in [*cases, "-degree 7 -l_shape", "-degree 4 -dim 3 -elements 4"]:
        weighted, damped = solve(f"{WRAS} {case}"), solve(f"{DAMPED_AS} {case}")
        tap.ok(weighted["iterations"] < damped["iterations"],
               f"{case}: {weighted['iterations']:.0f} cycles with WRAS, {damped['iterations']:.0f} with damped AS",
               weighted.output + damped.output)
    one, three = (solve(f"{WRAS} -degree 6 -l_shape", ranks=ranks) for ranks in (1, 3))
    tap.ok(one["iterations"] == three["iterations"], "1 and 3 ranks take the same cycles", one.output + three.output)


def check_l_shape() -> None:
    for variant, ranks, radius in (("as -pc_wras_damping auto", 1, 0.9272), ("wras", 1, 0.7566), ("wras", 3, 0.7566),
                                   ("wash", 1, 0.7566), ("wrash", 2, 0.8121)):
        report = solve(f"{L_SHAPE} -pc_wras_type {variant}", ranks=ranks)
        tap.ok(round(report["spectral radius"], 4) == radius,
               f"Example 4.4, {variant} on {ranks} ranks: the spectral radius is {radius}", report.output)
    report = solve(f"{L_SHAPE} -arnoldi_steps 0 -ksp_view")
    tap.ok(report["unknowns"] == 4641 and re.search(r"subdomains: 12,.*\n.* to 816 unknowns", report.output),
           "it has 4641 unknowns in 12 subdomains of at most 816", report.output)


check_accuracy()
check_smoothers()
check_l_shape()
refuses("spectral -dim 3 -l_shape", "without -l_shape")
refuses("spectral -degree 0", "-degree of at least 1")
refuses("spectral -l_shape -elements 6 -block_elements 2", "a multiple of twice -block_elements")
refuses("spectral -overlap_nodes 0", "between 1 and the width of the mesh")
refuses("spectral -degree 4 -pc_mg_levels 4", "halves into 3 levels")
tap.done()
