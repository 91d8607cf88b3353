/* What makes a method a PC: options, life cycle, the elimination of Dirichlet rows, failures and the view.

   A type is a DDMethod. Its family does what the related types share and calls the method for the rest. */
#ifndef PCDD_DRIVER_H
#define PCDD_DRIVER_H

#include "coarse/solver.h"
#include "decomposition/cover.h"

typedef struct DD DD;

/* setup creates what is missing and reads the matrix's present values; only reset throws structure away. apply works on
   the free unknowns: b is zero on the fixed ones, and x must come out so. */
typedef struct {
  size_t size; /* of dd->data, which starts as all zeros */
  PetscErrorCode (*setup)(DD *dd);
  PetscErrorCode (*apply)(DD *dd, PetscBool transpose, Vec b, Vec x);
  PetscErrorCode (*view)(DD *dd, PetscViewer viewer);
  PetscErrorCode (*reset)(DD *dd);
} DDFamily;

typedef struct {
  const char     *name, *alias, *description;
  const char     *citation; /* BibTeX */
  const DDFamily *family;
  PetscReal       side[3];        /* the default cells per side of a subdomain, in 1, 2 and 3 dimensions */
  PetscBool       reads_stencils; /* looks at rows beyond their subdomains */

  /* The meaning of setup and apply is the family's. All but these two may be NULL. */
  PetscErrorCode (*setup)(DD *dd);
  PetscErrorCode (*apply)(DD *dd, PetscBool transpose, Vec b, Vec x);
  PetscErrorCode (*options)(PC pc, DDOptions *options, DDOptionItems PetscOptionsObject);
  PetscErrorCode (*view)(DD *dd, PetscViewer viewer);
  PetscErrorCode (*presolve)(DD *dd, KSP ksp);
  PetscBool (*keeps_fixed_rows)(const DDSettings *settings);
} DDMethod;

extern const DDMethod DDMethodSchurNN, DDMethodBDD, DDMethodBPS, DDMethodWirebasket, DDMethodSchur;
extern const DDMethod DDMethodWRAS, DDMethodMLAS, DDMethodBPX, DDMethodHB;

#define DD_MAX_SOLVERS 40

struct DD {
  PC              pc;
  const DDMethod *method;
  DDSettings     *settings;
  DDProblem       problem;
  void           *data;
  Vec             residual;
  PetscBool       ready;      /* the last set-up went through */
  PetscBool       want_exact; /* someone has the Schur complement in hand */
  PetscBool       watchful;   /* some solver can fail in an application */
  KSP             interface;  /* outlives a reset, like the user's changes to it */
  /* What the family's set-up leaves here, for the view and the getters. */
  const DDCover  *cover;
  DDCoarseSolver *coarse;
  DDSolver       *solvers[DD_MAX_SOLVERS];
  PetscInt        solver_count;
  PetscBool       failed;
  IS             *subdomains; /* made on request */
  PetscInt        subdomain_count;
};

PetscErrorCode DDCreate(PC pc, const DDMethod *method);

/* The context of a PC of ours, set up; an error for any other. caller names the function in messages. */
PetscErrorCode DDGet(PC pc, const char caller[], DD **dd);
PetscBool      DDIsOurs(PC pc);

/* Makes the next use of the PC set it up from scratch. */
void DDInvalidate(PC pc);

/* Repeats the numerical set-up for the matrix as it is. */
PetscErrorCode DDRefresh(DD *dd);

/* Settles problem.single, once dd->cover is known. */
void DDChoosePrecision(DD *dd, PetscBool need_exact);

/* Lets the view and the failure checks know of a solver, if it is in use. */
void DDEnlistSolver(DD *dd, DDSolver *solver);

PetscErrorCode DDView(PC pc, PetscViewer viewer);

/* The settings that are attached to a PC of any type, created on first use. */
PetscErrorCode DDSettingsGet(PC pc, DDSettings **settings);
PetscErrorCode DDSettingsDropObjects(DDSettings *settings);
PetscErrorCode DDObjectsSet(DDObjects *objects, PetscInt n, const void *items);
PetscErrorCode DDSetFromOptions(PC pc, DDOptionItems PetscOptionsObject);

/* An option whose values are the names of an enumeration. */
#define DDOptionsChoice(option, text, setter, names, field)                                                            \
  DDOptionsChoose(PetscOptionsObject, option, text, setter, names, (PetscInt)PETSC_STATIC_ARRAY_LENGTH(names),         \
                  (int *)(field), NULL)
PetscErrorCode DDOptionsChoose(DDOptionItems PetscOptionsObject, const char option[], const char text[],
                               const char setter[], const char *const names[], PetscInt count, int *field,
                               PetscBool *given);

/* The integer options, each with its setter, its least value and its offset in the DDOptions. */
enum {
  DD_SUBDOMAIN_SIZE,
  DD_OVERLAP,
  DD_LEVELS,
  DD_COARSENING,
  DD_INTEGER_OPTIONS
};

typedef struct {
  const char *name, *text, *setter;
  PetscInt    least;
  size_t      offset;
} DDIntegerOption;

extern const DDIntegerOption DDIntegerOptions[DD_INTEGER_OPTIONS];

PetscErrorCode DDSetInteger(PC pc, const DDIntegerOption *option, PetscInt value, PetscBool may_decide);

/* The body of the setters of enumerations: checks the value and stores it at this offset in the DDOptions. */
PetscErrorCode DDSetChoice(PC pc, const char setter[], int value, int last, size_t offset);

/* The DDOptions of a PC, for a setter to change. */
PetscErrorCode DDOptionsEdit(PC pc, DDOptions **options);

/* Lets a PC of ours take PCASMSetLocalSubdomains() and its relatives, and makes PCASM pass on what it is told. */
PetscErrorCode DDAsmCompose(PC pc, PetscBool install);
PetscErrorCode DDAsmRegister(void);

#endif
