"""Prints the eigenvalues of a Laplacian on a box that SLEPc finds near -eps_target. It knows nothing of PCDD."""
import itertools
import sys

import slepc4py

slepc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402
from slepc4py import SLEPc  # noqa: E402

SIDES = (23, 19, 17)  # unequal, so that the eigenvalues are simple
STRIDES = (1, SIDES[0], SIDES[0] * SIDES[1])

matrix = PETSc.Mat().createAIJ(SIDES[0] * SIDES[1] * SIDES[2], nnz=(7, 7))
for row in range(*matrix.getOwnershipRange()):
    matrix[row, row] = 6
    for (side, stride), step in itertools.product(zip(SIDES, STRIDES), (-1, 1)):
        if 0 <= row // stride % side + step < side:
            matrix[row, row + step * stride] = -1
matrix.assemble()

eps = SLEPc.EPS().create()
eps.setOperators(matrix)
eps.setProblemType(SLEPc.EPS.ProblemType.HEP)
eps.setFromOptions()
eps.solve()
for index in range(eps.getConverged()):
    PETSc.Sys.Print("eigenvalue", repr(eps.getEigenvalue(index).real))
