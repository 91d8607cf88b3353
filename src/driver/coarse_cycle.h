/* The multilevel method that all families hand to their coarse solvers. */
#ifndef PCDD_COARSE_CYCLE_H
#define PCDD_COARSE_CYCLE_H

#include "pcdd.h"

/* It needs only the matrix and the modes, and a fixed number of its cycles is a symmetric operator. */
#define DD_COARSE_CYCLE PCMLMS

#endif
