! Compiles if there is a Fortran compiler that can read PETSc's modules.
program probe
  use petscsys
end program probe
