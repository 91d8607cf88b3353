/* Writing and reading a decomposition. docs/file-format.md describes the file. */
#ifndef PCDD_IO_H
#define PCDD_IO_H

#include "partition/cover.h"

/* Carries out -pc_dd_view. prescribed tells that the user chose the subdomains. */
PetscErrorCode DDCoverWrite(const DDProblem *problem, const DDCover *cover, PetscBool prescribed, const char target[]);

/* Carries out -pc_dd_load. */
DDPartitioner DDCoverFromFile;

/* Learns how the subdomains of that file came about, for a problem whose geometry is known. An error if the file is
   missing or of another size. */
PetscErrorCode DDCoverInspect(DDProblem *problem, const char file[], DDSaved *saved);

#endif
