! Calls the module that was generated from getters.h, and prints a line "verdict: description" for each check.
#include "pcddf.h"
program getters
  use petscksp
  use pcdd
  implicit none
  PetscErrorCode :: ierr
  PC :: pc

  PetscCallA(PetscInitialize(ierr))
  PetscCallA(PCCreate(PETSC_COMM_SELF, pc, ierr))
  PetscCallA(PCSetType(pc, PCJACOBI, ierr))
  call check(MATSOLVERSAMPLE == "sample", "a name")
  call numbers()
  call strings()
  call objects()
  call arrays()
  PetscCallA(PCDestroy(pc, ierr))
  PetscCallA(PetscFinalize(ierr))

contains

  subroutine check(passed, description)
    logical, intent(in) :: passed
    character(*), intent(in) :: description
    print '(3a)', merge("pass", "FAIL", passed), ": ", description
  end subroutine check

  subroutine numbers()
    PetscInt, parameter :: given_size = -5
    PetscReal, parameter :: given_real = 0.25
    PCDDSampleShape :: found_shape
    PetscInt :: found_size
    PetscReal :: found_real
    PetscBool :: on, off
    PetscCallA(PCDDSetSample(pc, PC_DD_SAMPLE_ROUND, given_size, given_real, PETSC_FALSE, ierr))
    PetscCallA(PCDDGetSample(pc, found_shape, found_size, found_real, off, ierr))
    PetscCallA(PCDDSetSample(pc, PC_DD_SAMPLE_LONG, given_size, given_real, PETSC_TRUE, ierr))
    PetscCallA(PCDDGetSample(pc, found_shape, found_size, found_real, on, ierr))
    call check(found_shape == 3 .and. found_size == -5 .and. abs(found_real - 0.25) < 1e-9, "a member and numbers")
    call check(logical(on .and. .not. off), "truth values")
  end subroutine numbers

  subroutine strings()
    character(9) :: text
    character(8) :: short
    PetscCallA(PCDDSetSampleText(pc, "two words   ", ierr))
    PetscCallA(PCDDGetSampleText(pc, text, ierr))
    call check(text == "two words", "a string that just fits")
    call PCDDGetSampleText(pc, short, ierr)
    call check(ierr == PETSC_ERR_ARG_SIZ, "a string that does not fit is an error")
    PetscCallA(PCDDSetSampleText(pc, PETSC_NULL_CHARACTER, ierr))
    PetscCallA(PCDDGetSampleText(pc, text, ierr))
    call check(text == "", "no string")
    PetscCallA(PCDDGetSampleType(pc, text, ierr))
    call check(text == "jacobi", "a type's name")
  end subroutine strings

  subroutine objects()
    PetscInt :: n
    Mat :: never_made, matrix
    Vec :: given, vector
    Vec, allocatable :: vectors(:)
    PetscCallA(PCDDGetSampleVectors(pc, n, vectors, ierr))
    call check(n == 0 .and. size(vectors) == 0, "an empty array")
    PetscCallA(VecCreate(PETSC_COMM_SELF, given, ierr))
    PetscCallA(PCDDSetSampleObjects(pc, never_made, given, ierr))
    PetscCallA(PCDDGetSampleObjects(pc, matrix, vector, ierr))
    PetscCallA(PCDDGetSampleVectors(pc, n, vectors, ierr))
    call check(matrix%v == PETSC_NULL_MAT%v .and. vector%v == given%v .and. vectors(1)%v == given%v, "objects")
    PetscCallA(VecDestroy(given, ierr))
  end subroutine objects

  subroutine arrays()
    PetscInt :: n
    PetscInt, allocatable :: counts(:), unknowns(:)
    PetscScalar, allocatable :: values(:)
    PetscCallA(PCDDGetSampleCounts(pc, n, counts, ierr))
    call check(n == 3 .and. all(counts == [4, 5, 6]), "a count with its array")
    PetscCallA(PCDDGetSampleCells(pc, n, counts, unknowns, values, ierr))
    call check(n == 2 .and. size(values) == 5 .and. all(unknowns == [7, 8, 9]) .and. abs(values(5) - 5) < 1e-9, "cells")
  end subroutine arrays

end program getters
