"""A petsc4py program that knows nothing of PCDD: the five-point Laplacian on a DMDA, with a known solution."""
from petsc4py import PETSc

NODES = 100

grid = PETSc.DMDA().create([NODES, NODES], stencil_width=1)
matrix = grid.createMat()
row, column = PETSc.Mat.Stencil(), PETSc.Mat.Stencil()
(left, right), (bottom, top) = grid.getRanges()
for j in range(bottom, top):
    for i in range(left, right):
        row.index = (i, j)
        for neighbour in ((i, j), (i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)):
            if 0 <= min(neighbour) and max(neighbour) < NODES:
                column.index = neighbour
                matrix.setValueStencil(row, column, 4 if neighbour == (i, j) else -1)
matrix.assemble()

exact, computed = matrix.createVecs()
exact.setRandom()
solver = PETSc.KSP().create()
solver.setOperators(matrix)
solver.setFromOptions()
solver.solve(matrix * exact, computed)
error = (computed - exact).norm(PETSc.NormType.INFINITY)
PETSc.Sys.Print(f"{solver.getPC().getType()}: {solver.getIterationNumber()} iterations, error {error:.1e}")
