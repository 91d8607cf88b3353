/* How much memory a factorization may take. It goes by limits and not by what is free at the moment, so that a run can
   be repeated. */
#include "support/support.h"
#include <sys/resource.h>
#include <unistd.h>

/* The rest is for the application, and for the factor's growth by pivoting. */
static const double SHARE = 0.6;

/* The number at the start of a file, or infinity if it has none. */
static double ReadLimit(const char path[])
{
  FILE  *file = fopen(path, "r");
  char   text[32], *end = text;
  double limit = 0;

  if (file && fgets(text, sizeof text, file)) limit = strtod(text, &end);
  if (file) (void)fclose(file);
  return end > text ? limit : HUGE_VAL;
}

static double ProcessLimit(int resource)
{
  struct rlimit limit;

  return getrlimit(resource, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY ? (double)limit.rlim_cur : HUGE_VAL;
}

PetscErrorCode DDMemoryFits(MPI_Comm comm, double bytes, PetscBool *fits)
{
  const double container =
    PetscMin(ReadLimit("/sys/fs/cgroup/memory.max"), ReadLimit("/sys/fs/cgroup/memory/memory.limit_in_bytes"));
  const double machine = PetscMin((double)sysconf(_SC_PHYS_PAGES) * (double)sysconf(_SC_PAGESIZE), container);
  const double process = PetscMin(ProcessLimit(RLIMIT_AS), ProcessLimit(RLIMIT_DATA));
  double       together;
  PetscBool    exceeds;
  MPI_Comm     node;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_split_type(comm, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &node));
  PetscCallMPI(MPI_Allreduce(&bytes, &together, 1, MPI_DOUBLE, MPI_SUM, node));
  PetscCallMPI(MPI_Comm_free(&node));
  exceeds = (PetscBool)(together > SHARE * machine || bytes > SHARE * process);
  PetscCall(DDAnyRank(comm, &exceeds));
  *fits = (PetscBool)!exceeds;
  PetscFunctionReturn(PETSC_SUCCESS);
}
