/* DDMatrixResidual() on a vector or a block. */
#ifndef PCDD_RESIDUAL_BLOCK_H
#define PCDD_RESIDUAL_BLOCK_H

#include "problem/matrix.h"
#include "support/block.h"

/* A block is over the matrix's halo, and is never for the transpose. */
PetscErrorCode DDOperandResidual(const DDMatrix *matrix, PetscBool transpose, DDOperand b, DDOperand x, DDOperand r);

#endif
