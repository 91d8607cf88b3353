/* The memory of a PC: PETSc's tracing sees it all, and the system gets it back. */
#include "support/formulas.h"
#include <sys/resource.h>
#include <unistd.h>

#define OPTIONS "-pc_type wras -pc_dd_levels 1 -pc_dd_subdomain_size 1000" DOUBLE

/* Without the pool, it is up to malloc() when the system gets memory back. */
#if defined(__linux__) && !defined(__SANITIZE_ADDRESS__)
  #define HAVE_POOL 1
#else
  #define HAVE_POOL 0
#endif

static const Model model = {.cells = {300, 300}, .smooth = PETSC_TRUE};

static void TestTracing(void)
{
  PetscLogDouble before, after;
  Problem       *problem;
  KSP            ksp;

  if (!Case("PETSc traces the factors")) return;
  problem = NewProblem(model);
  TRY(PetscMallocGetCurrentUsage(&before));
  ksp = Solver(problem, OPTIONS);
  TRY(PetscMallocGetCurrentUsage(&after));
  CheckAtMost((PetscReal)ViewNumber(ksp, "factor bytes"), (PetscReal)(after - before), "bytes of the factors:");
}

static void TestReturn(void)
{
  PetscLogDouble before, after;
  PetscReal      bytes;
  Problem       *problem;
  KSP            first, second;

  if (!Case("a PC returns its memory while another lives")) return;
  problem = NewProblem(model);
  first   = Solver(problem, OPTIONS);
  second  = Solver(problem, OPTIONS);
  bytes   = (PetscReal)ViewNumber(first, "factor bytes");
  TRY(PetscMemoryGetCurrentUsage(&before));
  TRY(KSPReset(first));
  TRY(PetscMemoryGetCurrentUsage(&after));
  if (HAVE_POOL) CheckAtMost(0.75 * bytes, (PetscReal)(before - after), "three quarters of the factors' bytes:");
  CheckAtMost(Distance(Response(second), Response(Solver(problem, OPTIONS))), 1e-13, "damage to the other");
}

static size_t MappedBytes(void)
{
  char  line[256] = "";
  FILE *status    = fopen("/proc/self/statm", "r");

  if (status) (void)!fgets(line, sizeof line, status), (void)fclose(status);
  return strtoul(line, NULL, 10) * (size_t)sysconf(_SC_PAGESIZE);
}

/* With so many megabytes of address space left, a set-up works or stops with an error. It must not hang. */
static void TestLimit(PetscInt room)
{
  struct rlimit  old;
  PetscErrorCode code;
  Problem       *problem;
  KSP            ksp;

  if (!Case("%d MB of address space", (int)room)) return;
  if (!HAVE_POOL) {
    Skip("there is no pool");
    return;
  }
  problem = NewProblem((Model){.cells = {20, 20, 20}, .smooth = PETSC_TRUE});
  ksp     = NewSolver(problem, "-pc_type bdd");
  Check(getrlimit(RLIMIT_AS, &old) == 0 &&
          setrlimit(RLIMIT_AS, &(struct rlimit){MappedBytes() + ((size_t)room << 20), old.rlim_max}) == 0,
        "the limit is set");
  TRY(PetscPushErrorHandler(PetscReturnErrorHandler, NULL));
  code = KSPSetUp(ksp);
  TRY(PetscPopErrorHandler());
  (void)setrlimit(RLIMIT_AS, &old);
  Check(code == 0 || room < 129, "the set-up ends, and works if OpenBLAS has room for its buffer");
}

int main(int argc, char **argv)
{
  PetscBool traced;
  PetscInt  room = 0;

  TestsBegin(&argc, &argv);
  TRY(PetscMallocGetDebug(&traced, NULL, NULL));
  TRY(PetscOptionsGetInt(NULL, NULL, "-room", &room, NULL));
  if (room > 0) TestLimit(room);
  else if (traced) TestTracing();
  else TestReturn();
  return TestsEnd();
}
