/* Coarse levels that hold waves. */
#ifndef PCDD_DISPERSION_H
#define PCDD_DISPERSION_H

#include "multilevel/level.h"
#include "problem/waves.h"

/* For a level whose Galerkin matrix is new and scanned. If there are waves, it gives that matrix their wavelength and
   scans it again. Either way it describes the coarser level in waves, given the finer one's. */
PetscErrorCode DDDispersionMatch(DDLevel *level, const DDLevelWaves *finer, DDLevelWaves *waves);

#endif
