#!/usr/bin/env python3
"""Waves: what dd chooses, the growth with the frequency, and a scattered wave against its series."""
import ctypes
import ctypes.util
import math
import re

from support import tap
from support.example import refuses, solve

GMRES = "-ksp_gmres_restart 100 -ksp_pc_side right"
ITERATE = "-options_file petsc_options/waves.opts -pc_dd_trial always -pc_dd_fallback none -ksp_view"
LIBM = ctypes.CDLL(ctypes.util.find_library("m"))


def bessel(name, x):
    function = getattr(LIBM, name)
    function.restype = ctypes.c_double
    return function(ctypes.c_double(x))


def central_amplitude(size, index):
    """Of a plane wave in a disc with k R = size. Only the first term of the series is not zero there."""
    h0, h1 = (complex(bessel(f"j{n}", size), bessel(f"y{n}", size)) for n in (0, 1))
    return 2 / (math.pi * size) / abs(bessel("j0", index * size) * h1 - index * bessel("j1", index * size) * h0)


low, high = (solve(f"scattering -cells {20 * n} -wavelengths {n} {ITERATE}", ranks=ranks)
             for n, ranks in ((6, 1), (12, 2)))
for report in low, high:
    tap.ok("-pc_type mlms, for waves" in report.output and "mass term raised" in report.output
           and report["iterations"] <= 18 and report["relative residual"] < 1e-7,
           f"dd matches its coarse level to the waves: {report['iterations']:g} iterations", report.output)
tap.ok(high["iterations"] <= 1.5 * low["iterations"], "twice the frequency takes at most half as many more")
exact = central_amplitude(2 * math.pi * 6 * 0.15, 1.3)
tap.ok(abs(low["central amplitude"] / exact - 1) < 0.04, f"the amplitude in the lens is the series' {exact:.3f}",
       low.output)

report = solve(f"scattering -cells 160 -wavelengths 8 {GMRES} -ksp_max_it 50 -pc_type wras"
               " -pc_wras_coarse_space smoothed_aggregation")
tap.ok(report["iterations"] <= 30, f"aggregates hold the waves too: {report['iterations']:g} iterations", report.output)
report = solve(f"scattering -cells 120 -wavelengths 6 -pc_type mlms -pc_dd_levels 3 {GMRES} -ksp_max_it 1 -ksp_view")
tap.ok(re.search(r"levels: 3\b", report.output), "a level that is asked for stays, however coarse", report.output)
report = solve("diffusion -cells 64 -pc_type mlms -ksp_view")
tap.ok(report.clean and "mass term" not in report.output, "diffusion has no waves", report.output)
refuses("scattering -index 0", "positive and finite")

for ranks in 1, 3:
    report = solve(f"staggered -problem maxwell -cells 12 -mass -30 -pc_type auxms {GMRES} -ksp_view", ranks=ranks)
    tap.ok("Helmholtz's equation" in report.output and report["iterations"] <= 34
           and report["relative residual"] < 1e-7,
           f"Maxwell in a closed cavity, on {ranks} ranks: {report['iterations']:g} iterations", report.output)

if tap.petsc_has("PETSC_USE_COMPLEX"):
    report = solve(f"scattering -cells 96 -wavelengths 20 {ITERATE}")
    tap.ok(re.search(r"choice: .*transmission robin", report.output) and report["relative residual"] < 1e-7,
           "waves that are too short for a coarse level get Robin transmission", report.output)
tap.done()
