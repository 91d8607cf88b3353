/* What counts as zero. Each of these is a fraction of the size that the quantity would have without cancellation,
   usually its diagonal entry. A true value can be as small as the inverse contrast of the coefficients, so each
   tolerance is also a limit on that contrast, and none is wider than its computation needs. */
#ifndef PCDD_ROUNDING_H
#define PCDD_ROUNDING_H

#include "support/support.h"

/* A single sum of a few dozen terms, as in a row of a product. Only a singular problem has singular principal
   submatrices, so in any other a small pivot is a true one down to this. */
#define DD_ROUNDING (32 * PETSC_MACHINE_EPSILON)

/* An energy v^H A v, whose terms are many but have errors of random signs. Also the couplings of a penalty row. */
#define DD_ZERO_ENERGY (1e3 * PETSC_MACHINE_EPSILON)

/* The result of a short computation: an entry or a row sum after assembly, or a pivot of a small dense matrix. */
#define DD_ZERO_ENTRY (1e4 * PETSC_MACHINE_EPSILON)

/* The result of a long one, such as the last pivot of a subdomain, which collects the errors of all its unknowns. So
   this much on the diagonal also makes a singular matrix safely regular. */
#define DD_ZERO_PIVOT (1e6 * PETSC_MACHINE_EPSILON)

/* A vector of which less than this is left after orthogonalization depends on those before it, as does the rotation
   about a straight edge. */
#define DD_DEPENDENT 1e-7

/* Factors in single precision have seven digits, as may a matrix from a file, and at this fraction three are left. A
   pivot below it, or above its inverse, is suspect. A part of a null vector below it, or the difference between two
   products of many entries, may be noise. */
#define DD_FEW_DIGITS 1e-4

#endif
