! Solves with PCDD through its module, and prints a line "verdict: description" for each check.
#include <pcddf.h>
program use_module
  use petscksp
  use pcdd
  implicit none
  PetscInt, parameter :: n = 40, zero = 0, one = 1, two = 2
  PetscErrorCode :: ierr
  PetscMPIInt :: rank, ranks
  Mat :: A
  KSP :: ksp
  PC :: pc

  PetscCallA(PetscInitialize(ierr))
  PetscCallA(PCDDInitializePackage(ierr))
  call MPI_Comm_rank(PETSC_COMM_WORLD, rank, ierr)
  call MPI_Comm_size(PETSC_COMM_WORLD, ranks, ierr)
  call assemble()
  call use_default()
  call use_own_subdomains()
  call use_cells()
  call be_refused()
  PetscCallA(MatDestroy(A, ierr))
  PetscCallA(PetscFinalize(ierr))

contains

  subroutine check(passed, description)
    logical, intent(in) :: passed
    character(*), intent(in) :: description
    if (rank == 0 .or. .not. passed) print '(3a)', merge("pass", "FAIL", passed), ": ", description
  end subroutine check

  ! The three-point Laplacian.
  subroutine assemble()
    PetscInt :: first, last, row, column
    PetscScalar :: entry
    PetscCallA(MatCreate(PETSC_COMM_WORLD, A, ierr))
    PetscCallA(MatSetSizes(A, PETSC_DECIDE, PETSC_DECIDE, n, n, ierr))
    PetscCallA(MatSetUp(A, ierr))
    PetscCallA(MatGetOwnershipRange(A, first, last, ierr))
    do row = first, last - 1
      do column = max(row - 1, zero), min(row + 1, n - 1)
        entry = merge(2, -1, row == column)
        PetscCallA(MatSetValues(A, one, [row], one, [column], [entry], INSERT_VALUES, ierr))
      end do
    end do
    PetscCallA(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY, ierr))
    PetscCallA(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY, ierr))
  end subroutine assemble

  subroutine begin(method)
    character(*), intent(in) :: method
    PetscCallA(KSPCreate(PETSC_COMM_WORLD, ksp, ierr))
    PetscCallA(KSPSetOperators(ksp, A, A, ierr))
    PetscCallA(KSPGetPC(ksp, pc, ierr))
    PetscCallA(PCSetType(pc, method, ierr))
    PetscCallA(KSPSetFromOptions(ksp, ierr))
  end subroutine begin

  subroutine solve_and_end(description)
    character(*), intent(in) :: description
    PetscScalar, parameter :: unit = 1
    PetscReal :: error
    Vec :: x, b
    PetscCallA(MatCreateVecs(A, x, b, ierr))
    PetscCallA(VecSet(x, unit, ierr))
    PetscCallA(MatMult(A, x, b, ierr))
    PetscCallA(KSPSolve(ksp, b, x, ierr))
    PetscCallA(VecShift(x, -unit, ierr))
    PetscCallA(VecNorm(x, NORM_INFINITY, error, ierr))
    call check(error < 1e-6, description)
    PetscCallA(VecDestroy(x, ierr))
    PetscCallA(VecDestroy(b, ierr))
    PetscCallA(KSPDestroy(ksp, ierr))
  end subroutine solve_and_end

  subroutine use_default()
    call begin(PCDD)
    PetscCallA(PCDDSetLoadFile(pc, PETSC_NULL_CHARACTER, ierr))
    PetscCallA(PCDDSetOverlap(pc, PETSC_DECIDE, ierr))
    call solve_and_end("PCDD solves")
  end subroutine use_default

  subroutine use_own_subdomains()
    PCWRASType, parameter :: variant = PC_WRAS_RAS
    PetscReal, parameter :: damping = 0.75
    PetscInt :: count, share, sizes(2), k
    IS :: given(2)
    IS, allocatable :: found(:)
    KSP :: coarse
    share = n/ranks
    sizes = [share/4, share - share/4]
    PetscCallA(ISCreateStride(PETSC_COMM_SELF, sizes(1), rank*share, one, given(1), ierr))
    PetscCallA(ISCreateStride(PETSC_COMM_SELF, sizes(2), rank*share + sizes(1), one, given(2), ierr))
    call begin(PCWRAS)
    PetscCallA(PCDDSetSubdomains(pc, two, given, ierr))
    PetscCallA(PCWRASSetType(pc, variant, ierr))
    PetscCallA(PCWRASSetDamping(pc, damping, ierr))
    PetscCallA(PCWRASSetCoarseSpace(pc, PC_WRAS_COARSE_NONE, ierr))
    PetscCallA(PCDDGetSubdomains(pc, count, found, ierr))
    call check(count == 2 .and. size(found) == 2, "an array of objects comes back")
    do k = 1, 2
      PetscCallA(ISGetSize(found(k), count, ierr))
      call check(count == sizes(k), "a subdomain has the size that was given")
      PetscCallA(ISDestroy(given(k), ierr))
    end do
    PetscCallA(PCDDGetCoarseKSP(pc, coarse, ierr))
    call check(coarse%v == PETSC_NULL_KSP%v, "no coarse solver is the null object")
    call solve_and_end("PCWRAS solves")
  end subroutine use_own_subdomains

  ! Cell k joins the unknowns k - 1 and k. The first rank has them all.
  subroutine use_cells()
    PetscInt :: sizes(0:n), unknowns(2, 0:n), k, cells, rows, columns
    PetscScalar :: values(4, 0:n)
    Mat :: S
    IS :: interface_unknowns
    do k = 0, n
      sizes(k) = 2
      unknowns(:, k) = [k - 1, merge(k, -one, k < n)]
      values(:, k) = [1, -1, -1, 1]
    end do
    cells = merge(n + 1, zero, rank == 0)
    call begin(PCBDD)
    PetscCallA(PCDDSetCellMatrices(pc, cells, sizes, unknowns, values, ierr))
    PetscCallA(PCDDSetSubdomainCounts(pc, one, [2*two], ierr))
    PetscCallA(PCDDGetSchurComplement(pc, S, ierr))
    PetscCallA(PCDDGetInterface(pc, interface_unknowns, ierr))
    PetscCallA(MatGetSize(S, rows, columns, ierr))
    PetscCallA(ISGetSize(interface_unknowns, k, ierr))
    call check(rows == k .and. rows > 0 .and. rows < n/2, "objects come back")
    call solve_and_end("PCBDD solves")
  end subroutine use_cells

  ! On one rank, since PETSc's error handler ends all but the first of a communicator.
  subroutine be_refused()
    PC :: alone
    PetscCallA(PCCreate(PETSC_COMM_SELF, alone, ierr))
    call PCDDSetOverlap(alone, -7*one, ierr)
    call check(ierr == PETSC_ERR_ARG_OUTOFRANGE, "a refusal arrives in ierr")
    PetscCallA(PCDestroy(alone, ierr))
  end subroutine be_refused

end program use_module
