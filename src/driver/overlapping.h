/* What -pc_dd_local_fill means to the types with overlapping subdomains. */
#ifndef PCDD_OVERLAPPING_H
#define PCDD_OVERLAPPING_H

#include "driver/driver.h"
#include "operators/schwarz.h"

/* Before DDSchwarzCreate() on the finest level. An incomplete factor costs the same for each unknown however large it
   is, so with those each rank gets one subdomain, unless the user has chosen others. */
PetscErrorCode DDChooseLocalFactors(DD *dd, DDSchwarz *schwarz);

/* The subdomains for the harmonic space, or else for a Robin condition, unless the cover has some. They are large by
   default, and one holds a constraint only together with its whole row. */
PetscErrorCode DDCoverLarge(DD *dd, PetscBool harmonic, DDCover *cover);

#endif
