/* How a type that chooses finds its method. The entries of the matrix only suggest an order of candidates. Unless
   theory vouches for the first, each must pass a trial, and a factorization takes over where it is cheaper than they
   are. */
#ifndef PCDD_CHOICE_H
#define PCDD_CHOICE_H

#include "support/support.h"

typedef struct DD       DD;
typedef struct DDMethod DDMethod;

typedef enum {
  DD_UNTRIED,
  DD_VOUCHED,      /* theory says that it converges */
  DD_PASSED,       /* its trial */
  DD_STALLED,      /* in its trial */
  DD_BROKE,        /* its set-up failed */
  DD_DISAPPOINTED, /* in a solve of the application's */
  DD_TOO_LARGE,    /* a factorization, for the memory */
  DD_DEARER        /* a factorization, than a method that passed */
} DDVerdict;

typedef struct {
  const DDMethod *method;
  const char     *reason; /* why it is a candidate */
  DDVerdict       verdict;
  PetscInt        steps;            /* of its trial */
  PetscReal       rate, iterations; /* by which the error falls in a step; and those of a solve at that rate */
  double          cost;             /* of that solve, in operations */
} DDCandidate;

#define DD_MAX_CANDIDATES 8

/* A factorization is the last candidate, if it is one. */
typedef struct {
  PetscInt    count, chosen;
  PetscBool   prescribed; /* the user asked for what only an iterative method has, so speed is no reason to factor */
  PetscBool   general;    /* the candidates are those for most Krylov methods, as they are before any solve */
  PetscBool   deferred;   /* the first candidate is in use, and its trial is still to come */
  PetscBool   watched;    /* by a solve that sees the true residual, and so needs no trial */
  DDCandidate items[DD_MAX_CANDIDATES];
} DDChoice;

static inline void DDPropose(DDChoice *choice, const DDMethod *method, const char *reason)
{
  choice->items[choice->count++] = (DDCandidate){.method = method, .reason = reason};
}

/* Sets up the method of dd->type, or the best of its candidates. If none will do, dd->failed is set. */
PetscErrorCode DDChoose(DD *dd);

/* The same after a change of the Krylov method, if that changes the first candidate. */
PetscErrorCode DDChooseForKrylov(DD *dd);

/* Before a solve, or with a NULL ksp before any application: makes up for a deferred trial, if this use needs it. */
PetscErrorCode DDChooseForUse(DD *dd, KSP ksp);

/* After a solve that was slow or wrong: looks for a better method than the one in use, which stays if there is none. */
PetscErrorCode DDChooseAgain(DD *dd, PetscBool wrong, PetscBool *switched);

/* Is there anything left for that to try? */
PetscBool DDCanChooseAgain(const DD *dd);

/* Factors the matrix if that fits, and would have cost less than the work of so many solves by the method in use. */
PetscErrorCode DDChooseFactorization(DD *dd, double work, PetscInt solves);

/* The iterations of a solve after which it should. */
PetscInt DDPatience(const DD *dd);

/* What was tried, with a line or a clause for each. */
PetscErrorCode DDChoiceView(const DD *dd, PetscViewer viewer);
PetscErrorCode DDChoiceSummarize(const DD *dd, size_t room, char text[]);

/* Solves a problem with a known answer by the method in use, and fills in the candidate's figures and verdict. */
PetscErrorCode DDTry(DD *dd, DDCandidate *candidate);

#endif
