/* The search among the candidates.

   1. If a factorization costs little more than trying the first candidate, factor.
   2. Set up and try the iterative candidates in turn. Stop at one whose solve would cost less than looking further,
      or when the search would come to cost more than the factorization.
   3. Compare the cheapest that passed with the factorization.

   A trial prices a method against the factorization, and shows the errors that a preconditioned residual hides. So
   where the factorization is much dearer, or the method has served earlier values, step 2 waits until the PC is used,
   and a solve that is judged by its true residual goes without it unless it is slow.

   Costs are counts of operations and never times, so that a run can be repeated. */
#include "driver/driver.h"
#include <petsc/private/kspimpl.h>
#include <petsc/private/pcimpl.h>

/* A set-up and its trial, or the analysis of a factorization, cost about so many products with the matrix. */
static const double SEARCH_PRODUCTS = 400;

/* And so many operations more, for their messages and objects. */
static const double SEARCH_OVERHEAD = 1e7;

/* Whatever its fronts, a factorization spends so many operations on each unknown, mostly to order it. */
static const double UNKNOWN_OVERHEAD = 1e4;

/* A slender domain takes as little as this fraction of the guess for a square or a cube. */
static const double SLENDER = 0.1;

/* What is sure is given up only for something that promises to be so many times cheaper. A search is followed by a
   solve, and a good one adds half to it; the rate of a trial is optimistic, since GMRES has not yet restarted. In place
   of a direct solver, a search that fails must add no more than a third to it, even if the guess is 60% too high. */
static const double STAKE = 1.5, WARY_STAKE = 5;

/* An iteration costs about so many products. */
static const double ITERATION_PRODUCTS = 5;

static double SearchCost(const DD *dd)
{
  return SEARCH_PRODUCTS * DDProductCost(dd) + SEARCH_OVERHEAD;
}

static double GuessedCost(const DD *dd)
{
  return DDFactorizationCost(DDFactorizationGuess(&dd->problem));
}

static double Overhead(const DD *dd)
{
  return UNKNOWN_OVERHEAD * (double)dd->problem.matrix.free_total;
}

static double TotalCost(const DD *dd)
{
  return GuessedCost(dd) + Overhead(dd);
}

/* Is a factorization so cheap that the first candidate gets no chance? Incomplete factors, and a method that needs no
   trial, take a third of a search's products. dd itself keeps to a method that is vouched for. */
static PetscBool FactorsAtOnce(const DD *dd, const DDCandidate *first)
{
  const PetscBool vouched = (PetscBool)(first->verdict == DD_VOUCHED);
  const double    share   = vouched || first->method->incomplete ? 1.0 / 3 : 1;
  const double    price   = share * SEARCH_PRODUCTS * DDProductCost(dd) + SEARCH_OVERHEAD;

  if (dd->settings->options.trial != PC_DD_TRIAL_AUTO || dd->choice.prescribed || (vouched && !dd->stands_in))
    return PETSC_FALSE;
  return (PetscBool)(TotalCost(dd) <= (dd->stands_in && !vouched ? WARY_STAKE : STAKE) * price);
}

/* The method that has served the earlier values, or NULL. */
static const DDMethod *Proven(const DDChoice *choice)
{
  const DDCandidate *in_use = &choice->items[choice->chosen];

  return in_use->verdict == DD_PASSED || choice->watched ? in_use->method : NULL;
}

/* May a solve stand in for the trial? So it may if the price of the method is known, or hardly matters beside that of
   the factorization. */
static PetscBool MayDefer(const DD *dd, const DDCandidate *first, const DDMethod *proven)
{
  if (dd->settings->options.trial != PC_DD_TRIAL_AUTO || first->verdict != DD_UNTRIED || first->method->factors)
    return PETSC_FALSE;
  return (PetscBool)(first->method == proven || TotalCost(dd) > WARY_STAKE * SearchCost(dd));
}

static DDCandidate *Factorization(DDChoice *choice)
{
  DDCandidate *last = &choice->items[choice->count - 1];

  return last->method->factors ? last : NULL;
}

static PetscErrorCode Describe(const DDCandidate *c, size_t room, char text[])
{
  static const char *const verdicts[] = {
    [DD_UNTRIED]      = "not tried",
    [DD_VOUCHED]      = "no trial needed",
    [DD_PASSED]       = "passed",
    [DD_STALLED]      = "stalled",
    [DD_BROKE]        = "its set-up failed",
    [DD_DISAPPOINTED] = "failed in a solve",
    [DD_TOO_LARGE]    = "too large for the memory",
    [DD_DEARER]       = "would take longer",
  };
  char figures[96] = "";

  PetscFunctionBegin;
  if (c->steps > 0)
    PetscCall(PetscSNPrintf(figures, sizeof figures, ", error times %.2f in each step after %" PetscInt_FMT,
                            (double)c->rate, c->steps));
  PetscCall(PetscSNPrintf(text, room, "%s: %s%s", c->method->name, verdicts[c->verdict], figures));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Report(const DD *dd, const DDCandidate *c)
{
  char text[160];

  PetscFunctionBegin;
  PetscCall(Describe(c, sizeof text, text));
  PetscCall(PetscInfo(dd->pc, "Candidate %s\n", text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the candidate up, and tries it if asked. Its failure is not yet the PC's. */
static PetscErrorCode Run(DD *dd, DDCandidate *c, PetscBool try)
{
  PetscFunctionBegin;
  dd->choice.chosen = (PetscInt)(c - dd->choice.items);
  dd->searching     = PETSC_TRUE;
  PetscCall(DDSetUpMethod(dd, c->method));
  if (dd->failed) c->verdict = c->method->factors && !dd->factorization.fits ? DD_TOO_LARGE : DD_BROKE;
  else if (c->method->factors) c->verdict = DD_PASSED;
  else if (try) PetscCall(DDTry(dd, c));
  dd->searching = PETSC_FALSE;
  PetscCall(Report(dd, c));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves the factorization untried if it fits and costs no more than is allowed, and otherwise rules it out. */
static PetscErrorCode Compare(DD *dd, double allowed, DDCandidate *direct)
{
  PetscFunctionBegin;
  direct->verdict = DD_DEARER;
  if (dd->choice.prescribed || SLENDER * GuessedCost(dd) > allowed) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDFactorizationAnalyse(&dd->problem, &dd->balance, &dd->factorization));
  if (!dd->factorization.fits) direct->verdict = DD_TOO_LARGE;
  else if (DDFactorizationCost(dd->factorization.size) <= allowed) direct->verdict = DD_UNTRIED;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsOpen(const DDCandidate *direct)
{
  return (PetscBool)(direct && (direct->verdict == DD_UNTRIED || direct->verdict == DD_DEARER));
}

/* The cost of a solve that is worth a look at this candidate. If that loses, the best one is set up again. */
static double Hurdle(const DD *dd, const DDCandidate *c)
{
  return SearchCost(dd) * (STAKE + c->method->dearer);
}

/* Step 2. best is the cheapest that has passed, or NULL. */
static PetscErrorCode TryIterations(DD *dd, DDCandidate *direct, DDCandidate **best)
{
  DDChoice *choice = &dd->choice;
  double    spent  = 0;

  PetscFunctionBegin;
  *best = NULL;
  for (DDCandidate *c = choice->items; c < choice->items + choice->count && c != direct; c++) {
    const double price = SearchCost(dd) * (1 + c->method->dearer);

    if (c->verdict == DD_UNTRIED && !(*best && (*best)->cost <= Hurdle(dd, c))) {
      if (spent > 0 && IsOpen(direct)) PetscCall(Compare(dd, spent + price, direct));
      if (spent == 0 || !direct || direct->verdict != DD_UNTRIED) PetscCall(Run(dd, c, PETSC_TRUE));
    }
    if (c->verdict == DD_PASSED && (!*best || c->cost < (*best)->cost)) *best = c;
    if (c->verdict != DD_UNTRIED) spent += price;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Steps 2 and 3, with what is known of the candidates so far. found tells whether the method in use is any good. */
static PetscErrorCode Search(DD *dd, PetscBool *found)
{
  DDChoice    *choice = &dd->choice;
  DDCandidate *direct = Factorization(choice), *best;

  PetscFunctionBegin;
  *found           = PETSC_TRUE;
  choice->deferred = choice->watched = PETSC_FALSE;
  PetscCall(TryIterations(dd, direct, &best));
  if (IsOpen(direct) && (!best || best->cost > SearchCost(dd))) {
    direct->verdict = DD_UNTRIED;
    if (best) PetscCall(Compare(dd, STAKE * best->cost - Overhead(dd), direct));
    if (direct->verdict == DD_UNTRIED) PetscCall(Run(dd, direct, PETSC_FALSE));
    if (direct->verdict == DD_PASSED) PetscFunctionReturn(PETSC_SUCCESS);
    if (!best) PetscCall(TryIterations(dd, direct, &best));
  }
  PetscCall(DDFactorizationDestroy(&dd->factorization));
  *found = (PetscBool)(best != NULL);
  if (best && best != &choice->items[choice->chosen]) PetscCall(Run(dd, best, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The candidates for GMRES become symmetric when CG asks for that, unless there is a dual field. */
static PetscBool IsGeneral(const DD *dd)
{
  return (PetscBool)(dd->krylov == DD_KRYLOV_UNKNOWN || dd->krylov == DD_KRYLOV_GENERAL ||
                     (dd->krylov == DD_KRYLOV_SYMMETRIC && dd->problem.matrix.duals == 0));
}

static PetscErrorCode Propose(DD *dd, DDChoice *choice)
{
  *choice = (DDChoice){.general = IsGeneral(dd)};
  return dd->type->propose(dd, choice);
}

static PetscErrorCode ChooseAmong(DD *dd, const DDChoice *proposed)
{
  const PCDDTrial trial  = dd->settings->options.trial;
  DDChoice       *choice = &dd->choice;
  DDCandidate    *first  = choice->items, *direct;
  const DDMethod *proven = dd->failed ? NULL : Proven(choice);
  PetscBool       found;

  PetscFunctionBegin;
  *choice = *proposed;
  direct  = Factorization(choice);
  if (trial == PC_DD_TRIAL_ALWAYS) first->verdict = DD_UNTRIED;
  if (direct && FactorsAtOnce(dd, first)) {
    PetscCall(Run(dd, direct, PETSC_FALSE));
    if (!dd->failed) direct->reason = "since the matrix is small";
    if (!dd->failed) PetscFunctionReturn(PETSC_SUCCESS);
  }
  choice->deferred = MayDefer(dd, first, proven);
  if (trial == PC_DD_TRIAL_NEVER || first->verdict == DD_VOUCHED || choice->deferred) {
    PetscCall(DDFactorizationDestroy(&dd->factorization));
    PetscCall(Run(dd, first, PETSC_FALSE));
    if (!dd->failed) PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(Search(dd, &found));
  if (!found) dd->failed = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDChoose(DD *dd)
{
  DDChoice proposed;

  PetscFunctionBegin;
  if (!dd->type->propose) PetscFunctionReturn(DDSetUpMethod(dd, dd->type));
  PetscCall(Propose(dd, &proposed));
  PetscCall(ChooseAmong(dd, &proposed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TryInUse(DD *dd)
{
  DDCandidate *in_use = &dd->choice.items[dd->choice.chosen];

  PetscFunctionBegin;
  dd->searching = PETSC_TRUE;
  PetscCall(DDTry(dd, in_use));
  dd->searching = PETSC_FALSE;
  PetscCall(Report(dd, in_use));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The solve must be checked, and have iterations left for the next candidate once its patience ends. */
PetscErrorCode DDChooseForUse(DD *dd, KSP ksp)
{
  DDChoice *choice = &dd->choice;
  PetscBool found  = PETSC_TRUE;

  PetscFunctionBegin;
  if (!choice->deferred || dd->failed || !DDMatrixIsCurrent(dd)) PetscFunctionReturn(PETSC_SUCCESS);
  if (ksp)
    choice->watched =
      (PetscBool)(ksp->normtype == KSP_NORM_UNPRECONDITIONED && ksp->converged == KSPConvergedDefault &&
                  dd->krylov != DD_KRYLOV_NONE && ksp->pc == dd->pc && ksp->max_it / 2 > DDPatience(dd));
  if (choice->watched) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TryInUse(dd));
  PetscCall(Search(dd, &found));
  if (!found) dd->failed = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDChooseForKrylov(DD *dd)
{
  DDChoice  now;
  PetscBool allowed = PETSC_FALSE;

  PetscFunctionBegin;
  if (!dd->type->propose || dd->problem.relaxed) PetscFunctionReturn(PETSC_SUCCESS);
  if (dd->choice.general && IsGeneral(dd)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Propose(dd, &now));
  for (PetscInt k = 0; k < now.count; k++)
    if (now.items[k].method == dd->method) allowed = PETSC_TRUE;
  if (now.items[0].method != dd->choice.items[0].method || !allowed) PetscFunctionReturn(ChooseAmong(dd, &now));
  for (PetscInt k = 0; k < now.count; k++) {
    for (PetscInt old = 0; old < dd->choice.count; old++)
      if (now.items[k].method == dd->choice.items[old].method) now.items[k] = dd->choice.items[old];
    if (now.items[k].method == dd->method) now.chosen = k;
  }
  now.deferred = dd->choice.deferred;
  dd->choice   = now;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool DDCanChooseAgain(const DD *dd)
{
  const DDChoice *choice = &dd->choice;

  if (!DDMatrixIsCurrent(dd)) return PETSC_FALSE;
  for (PetscInt k = 0; k < choice->count; k++) {
    const DDVerdict verdict = choice->items[k].verdict;

    if (k != choice->chosen && (verdict == DD_UNTRIED || verdict == DD_PASSED || verdict == DD_DEARER))
      return (PetscBool)!dd->method->factors;
  }
  return PETSC_FALSE;
}

/* A choice is in doubt once a solve has cost as much as a factorization, but at least one search and at most
   WARY_STAKE of them, and has taken twice the iterations that its trial predicted. */
PetscInt DDPatience(const DD *dd)
{
  const DDChoice *choice   = &dd->choice;
  const double    search   = SEARCH_PRODUCTS / ITERATION_PRODUCTS;
  double          patience = WARY_STAKE * search;

  if (!DDCanChooseAgain(dd)) return PETSC_MAX_INT;
  if (choice->deferred) return (PetscInt)search;
  if (choice->items[choice->count - 1].method->factors && !choice->prescribed)
    patience = PetscClipInterval(GuessedCost(dd) / (ITERATION_PRODUCTS * DDProductCost(dd)), search, patience);
  if (choice->items[choice->chosen].verdict != DD_PASSED) return (PetscInt)patience;
  return (PetscInt)PetscMax(patience, 2 * choice->items[choice->chosen].iterations);
}

/* A method that is slow and has had no trial gets one, and may win yet. */
PetscErrorCode DDChooseAgain(DD *dd, PetscBool wrong, PetscBool *switched)
{
  DDCandidate *in_use = &dd->choice.items[dd->choice.chosen];
  PetscBool    found;

  PetscFunctionBegin;
  if (wrong || in_use->verdict == DD_PASSED) {
    in_use->verdict = DD_DISAPPOINTED;
    PetscCall(Report(dd, in_use));
  } else PetscCall(TryInUse(dd));
  PetscCall(Search(dd, &found));
  if (!found && in_use != &dd->choice.items[dd->choice.chosen]) PetscCall(Run(dd, in_use, PETSC_FALSE));
  *switched = (PetscBool)(in_use != &dd->choice.items[dd->choice.chosen]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The analysis waits until the solves have cost as much as it does. A solve with the factors takes two operations for
   each entry of either. */
PetscErrorCode DDChooseFactorization(DD *dd, double work, PetscInt solves)
{
  DDChoice        *choice = &dd->choice;
  DDCandidate     *direct = Factorization(choice), *in_use = &choice->items[choice->chosen];
  DDFactorization *f = &dd->factorization;

  PetscFunctionBegin;
  if (!IsOpen(direct) || choice->prescribed) PetscFunctionReturn(PETSC_SUCCESS);
  if (work < PetscMax(SLENDER * GuessedCost(dd), SearchCost(dd))) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDFactorizationAnalyse(&dd->problem, &dd->balance, f));
  if (f->fits && DDFactorizationCost(f->size) + (double)solves * (f->cholesky ? 4 : 2) * f->size.entries > work)
    PetscFunctionReturn(PETSC_SUCCESS);
  if (!f->fits) direct->verdict = DD_TOO_LARGE;
  else PetscCall(Run(dd, direct, PETSC_FALSE));
  if (direct->verdict == DD_PASSED) {
    choice->deferred = PETSC_FALSE;
    direct->reason   = "since the solves so far would have paid for it";
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(DDFactorizationDestroy(f));
  if (in_use != &choice->items[choice->chosen]) PetscCall(Run(dd, in_use, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDChoiceView(const DD *dd, PetscViewer viewer)
{
  const DDChoice *choice = &dd->choice;
  char            text[160];

  PetscFunctionBegin;
  if (choice->count == 0) PetscFunctionReturn(PETSC_SUCCESS);
  if (dd->failed) PetscCall(PetscViewerASCIIPrintf(viewer, "choice: none\n"));
  else
    PetscCall(PetscViewerASCIIPrintf(viewer, "choice: -pc_type %s, %s\n", dd->method->name,
                                     choice->items[choice->chosen].reason));
  for (const DDCandidate *c = choice->items; c < choice->items + choice->count; c++) {
    if (c->verdict == DD_UNTRIED || c->verdict == DD_VOUCHED) continue;
    PetscCall(Describe(c, sizeof text, text));
    PetscCall(PetscViewerASCIIPrintf(viewer, "  tried %s\n", text));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDChoiceSummarize(const DD *dd, size_t room, char text[])
{
  const DDChoice *choice = &dd->choice;
  char            clause[160];

  PetscFunctionBegin;
  PetscCall(PetscStrncpy(text, "no method works on this matrix (", room));
  for (PetscInt k = 0; k < choice->count; k++) {
    PetscCall(Describe(&choice->items[k], sizeof clause, clause));
    PetscCall(PetscStrlcat(text, clause, room));
    PetscCall(PetscStrlcat(text, k + 1 < choice->count ? "; " : "): ", room));
  }
  PetscCall(PetscStrlcat(text,
                         !choice->items[choice->count - 1].method->factors ? "allow -pc_dd_fallback direct"
                         : choice->items[choice->count - 1].verdict == DD_TOO_LARGE
                           ? "run it with more memory, or give each field its own solver with -pc_type fieldsplit"
                           : "check its assembly and its boundary conditions",
                         room));
  PetscFunctionReturn(PETSC_SUCCESS);
}
