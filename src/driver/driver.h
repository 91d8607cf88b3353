/* What makes a method a PC: options, life cycle, the elimination of Dirichlet rows, failures and the view.

   A type is a DDMethod. Its family does what the related types share and calls the method for the rest. */
#ifndef PCDD_DRIVER_H
#define PCDD_DRIVER_H

#include "coarse/factorization.h"
#include "coarse/solver.h"
#include "driver/choice.h"
#include "driver/ledger.h"
#include "driver/settings.h"
#include "local/dense.h"
#include "partition/cover.h"
#include "support/block.h"

/* setup creates what is missing and reads the matrix's present values; only reset throws structure away. apply works on
   the free unknowns: b is zero on the fixed ones, and x must come out so. */
typedef struct {
  size_t size; /* of dd->data, which starts as all zeros */
  PetscErrorCode (*setup)(DD *dd);
  PetscErrorCode (*apply)(DD *dd, PetscBool transpose, Vec b, Vec x);
  PetscErrorCode (*view)(DD *dd, PetscViewer viewer);
  PetscErrorCode (*reset)(DD *dd);
} DDFamily;

typedef enum {
  DD_KRYLOV_UNKNOWN,    /* no solve has begun */
  DD_KRYLOV_SYMMETRIC,  /* needs a definite preconditioner, as CG and MINRES do */
  DD_KRYLOV_TOLERANT,   /* is meant for one, but may do without */
  DD_KRYLOV_NONE,       /* applies it once, inside a solver that we cannot see */
  DD_KRYLOV_STATIONARY, /* needs it to converge by itself, as Richardson's iteration does */
  DD_KRYLOV_GENERAL
} DDKrylovKind;

PetscErrorCode DDKrylovKindOf(KSP ksp, DDKrylovKind *kind);

/* The function of PCSetPreSolve(), which PETSc leaves out for a type that has a step of its own there. */
PetscErrorCode DDCallUsersPreSolve(PC pc, KSP ksp);

struct DDMethod {
  const char     *name, *alias, *description;
  const char     *citation; /* BibTeX */
  const DDFamily *family;
  PetscReal       side[3];        /* the default cells per side of a subdomain, in 1, 2 and 3 dimensions */
  PetscBool       reads_stencils; /* looks at rows beyond their subdomains */
  PetscBool       tears;          /* the interface, which deluxe scaling needs */
  PetscBool       relaxes;        /* a saddle point problem with exact local matrices and an interior dual field */
  PetscBool       iterates;       /* its interface step is a solve, by an iteration of its own in dd->interface */
  PetscBool       finds_modes;    /* its cycle can run as an iteration of its own, to look for those that are missing */
  PetscBool       rescales;       /* the components of a block matrix to common units */
  PetscBool       factors;        /* the whole matrix */
  PetscBool       incomplete;     /* are its local factors by default, */
  PetscInt        fill;           /* with so many levels */
  double          dearer;         /* its set-up costs so many times more than the usual one, on top of that */

  size_t               size;    /* of dd->state, which starts as all zeros */
  const DDOptionGroup *options; /* whose values dd->options points to */

  /* The meaning of setup and apply is the family's. All but these two may be NULL. */
  PetscErrorCode (*setup)(DD *dd);
  PetscErrorCode (*apply)(DD *dd, PetscBool transpose, Vec b, Vec x);
  /* The family's apply on blocks over the matrix's halo. It may overwrite the free rows of b. */
  PetscErrorCode (*apply_block)(DD *dd, DDOperand b, DDOperand x, DDOperand work);
  PetscBool (*takes_blocks)(const DD *dd); /* if that does not serve every set-up */
  PetscErrorCode (*reset)(DD *dd);         /* frees what setup built, and may run twice */
  PetscErrorCode (*read_options)(PC pc, void *options, DDOptionItems PetscOptionsObject);
  PetscErrorCode (*view)(DD *dd, PetscViewer viewer);       /* its options, at any time */
  PetscErrorCode (*view_parts)(DD *dd, PetscViewer viewer); /* what setup built */
  PetscErrorCode (*presolve)(DD *dd, KSP ksp);
  PetscBool (*keeps_fixed_rows)(const DD *dd);

  /* A type that only chooses among the others has just this. It sees the scanned problem and dd->krylov. */
  PetscErrorCode (*propose)(DD *dd, DDChoice *choice);
};

#define DD_MAX_SOLVERS 40

struct DD {
  PC               pc;
  const DDMethod  *type, *method; /* what the user named, and what runs; they differ if the type chooses */
  DDChoice         choice;
  PetscBool        searching; /* a failure is a candidate's, and not yet the PC's */
  DDKrylovKind     krylov;    /* of the last solve */
  DDSettings      *settings;
  DDProblem        problem;
  DDBalance        balance; /* of the problem's matrix */
  DDLedger         ledger;
  DDFactorization  factorization;
  DDPrescription   prescription;
  DDArithmetic     arithmetic;
  void            *data;            /* the family's */
  void            *state, *options; /* the method's */
  Vec              residual;
  Vec              copies[2]; /* of the load and the solution, in the problem's units */
  PetscObjectId    matrix_id; /* at the last set-up, like the next */
  PetscObjectState matrix_state;
  PetscBool        ready;         /* the last set-up went through */
  PetscReal        condition;     /* the largest found in single precision since the structure last changed */
  PetscBool        stands_in;     /* for a direct solver, as the solver package's PC */
  PetscBool        want_exact;    /* someone has the Schur complement in hand */
  PetscBool        polls_solvers; /* some solver can fail in an application */
  PetscBool        waves;         /* auxms has found some, and tells its inner solvers */
  PetscBool        users_inner;   /* there are options for an inner solver of a composite method */
  KSP              interface;     /* outlives a reset, like the user's changes to it */
  /* What the family's set-up leaves here, for the view and the getters. */
  const DDCover    *cover;
  DDCoarseSolver   *coarse;
  DDSolver         *solvers[DD_MAX_SOLVERS];
  const DDDenseSet *dense[DD_MAX_SOLVERS];
  PetscInt          solver_count, dense_count;
  PetscBool         failed;
  IS               *subdomains; /* made on request */
  PetscInt          subdomain_count;
};

PetscErrorCode DDCreate(PC pc, const DDMethod *method);

/* The context of a PC of ours, set up; an error for any other. caller names the function in messages. */
PetscErrorCode DDGet(PC pc, const char caller[], DD **dd);

/* ---- The method in use ---- */

/* Drop frees all that it built. Adopt makes room for the state of the next. */
PetscErrorCode DDDropMethod(DD *dd);
PetscErrorCode DDAdoptMethod(DD *dd, const DDMethod *method);

/* Reads the PC's matrix into the problem. changed is as in DDMatrixScan(). */
PetscErrorCode DDScan(DD *dd, PetscBool *changed);
DDScanMode     DDScanModeOf(const DD *dd);

/* Is the matrix still the one that was scanned? A PC that is being reused must not read any other. */
PetscBool DDMatrixIsCurrent(const DD *dd);

/* Sets the method up for the scanned values, keeping its structure if it is the one in use. Sets dd->failed. */
PetscErrorCode DDSetUpMethod(DD *dd, const DDMethod *method);

/* Lets the method fit itself to the Krylov method of dd->krylov. */
PetscErrorCode DDPrepareSolve(DD *dd, KSP ksp);

/* The preconditioner, on the application's vectors. */
PetscErrorCode DDApply(DD *dd, PetscBool transpose, Vec b, Vec x);

/* The same on the columns of dense matrices. */
PetscErrorCode DDApplyToColumns(DD *dd, Mat B, Mat X);

/* The factor that equilibrates a row of the application's matrix, or with column set a column; 0 if it is fixed. */
static inline PetscReal DDWeight(const DD *dd, PetscBool column, PetscInt i)
{
  return DDUnitsFactor(&dd->problem.units, column, i) * DDBalanceFactor(&dd->balance, &dd->problem.matrix, column, i);
}

/* The norm of a residual on the free rows with those factors, once the fixed unknowns are corrected. r is lost. */
PetscErrorCode DDMeasureResidual(const DD *dd, PetscBool transpose, Vec r, PetscReal *norm);

/* The operations in a product with the matrix. */
static inline double DDProductCost(const DD *dd)
{
  return 2 * dd->problem.matrix.entries;
}

/* Between these two, the next solve of the KSP is checked against its true residual. */
PetscErrorCode DDGuardEnter(DD *dd, KSP ksp);
PetscErrorCode DDGuardLeave(KSP ksp);

/* Sets the failed reason. Applications give no result until the next set-up. */
PetscErrorCode DDFail(DD *dd, PCFailedReason reason, const char cause[]);

/* Repeats the numerical set-up for the matrix as it is. */
PetscErrorCode DDRefresh(DD *dd);

/* Settles arithmetic.single, once dd->cover is known. If the factors belie an automatic choice of single precision,
   the driver repeats the family's set-up. */
void DDChoosePrecision(DD *dd, PetscBool need_exact);

/* Did the user choose the subdomains? Those from a file count as they did in the run that wrote it. */
static inline PetscBool DDCoverIsUsers(const DD *dd, const DDCover *cover)
{
  return dd->prescription.file ? cover->given : DDCoverIsPrescribed(&dd->prescription);
}

/* Lets the view and the failure checks know of a solver, if it is in use. */
void DDEnlistSolver(DD *dd, DDSolver *solver);
void DDEnlistDense(DD *dd, const DDDenseSet *set);

PetscErrorCode DDView(PC pc, PetscViewer viewer);

/* The end of the view: what the application could do to be served better. */
PetscErrorCode DDViewAdvice(const DD *dd, PetscViewer viewer);

/* An error unless the matrix is square and assembled, and gives out its entries. */
PetscErrorCode DDRefuseUnfitMatrix(const DD *dd, Mat A);

/* An error, for a method that needs a definite matrix, if this one has a large zero block on its diagonal. */
PetscErrorCode DDRefuseSaddlePoint(const DD *dd);

PetscErrorCode DDSetFromOptions(PC pc, DDOptionItems PetscOptionsObject);

/* An option whose values are the names of an enumeration. A default beyond them is one that the set-up settles. */
#define DDOptionsChoice(option, text, setter, names, field)                                                            \
  DDOptionsChoose(PetscOptionsObject, option, text, setter, names, (PetscInt)PETSC_STATIC_ARRAY_LENGTH(names),         \
                  (int *)(field), NULL)
PetscErrorCode DDOptionsChoose(DDOptionItems PetscOptionsObject, const char option[], const char text[],
                               const char setter[], const char *const names[], PetscInt count, int *field,
                               PetscBool *given);

/* An option whose value is a count, or auto for PETSC_DECIDE, or unless that is NULL a word with a negative meaning. */
PetscErrorCode DDOptionsCount(DDOptionItems PetscOptionsObject, const char option[], const char text[],
                              const char setter[], const char word[], PetscInt meaning, PetscInt *value);

/* Lets a PC of ours take PCASMSetLocalSubdomains() and its relatives, and makes PCASM pass on what it is told. */
PetscErrorCode DDAsmCompose(PC pc, PetscBool install);
PetscErrorCode DDAsmRegister(void);

/* Those calls send no messages, and some ranks may have given no index sets. This makes the ranks agree. */
PetscErrorCode DDAsmAgree(DD *dd);

/* Lets a PC of ours take PCFieldSplitSetIS(). */
PetscErrorCode DDFieldSplitCompose(PC pc, PetscBool install);

/* Lets a PC of ours take PCSetCoordinates(), PCHYPRESetDiscreteGradient() and its relatives, and makes PCHYPRE pass on
   what it is told. */
PetscErrorCode DDHypreCompose(PC pc, PetscBool install);
PetscErrorCode DDHypreRegister(void);

#endif
