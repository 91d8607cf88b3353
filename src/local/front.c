/* The walk through the fronts of one matrix (Duff and Reid's multifrontal method). For each supernode:

   1. Assemble the front from the matrix and from the remainders of the children, which are on top of the stack.
   2. Eliminate its columns panel by panel, and write each panel's strips.
   3. Put the remainder on the stack.

   With pivoting, a column that has no stable pivot yet is delayed: it stays in the remainder, and the parent's front
   grows by it. The strips then differ from those of the symbolic factor, and the factor gets its own. */
#include "local/complex_avx2.h"
#include "local/front.h"

/* Clearing the whole of so small a front is quicker than a loop over the columns of its triangle. */
static const PetscInt SMALL_FRONT = 2 * DD_PANEL;

/* Beside the arithmetic on a larger front, its allocation takes no time. */
static const size_t LARGE_FRONT_BYTES = 1000000;

/* A remainder on the stack: first its delayed rows, then those below the supernode's columns. */
typedef struct {
  PetscInt supernode, delayed;
} Child;

typedef struct {
  DDFronts            *work;
  const DDFrontInput  *input;
  const DDFrontKernel *kernel;
  DDFront              front;
  PetscInt            *where, *place; /* the front's row of each unknown; of each row of a remainder */
  PetscInt            *last, *before; /* the last entry of each supernode, and the one before each entry; or -1 */
} Walk;

static void *Pop(DDPile *pile, size_t bytes)
{
  pile->used -= bytes;
  return (char *)pile->memory.data + pile->used;
}

static size_t Stride(PetscInt size)
{
  return (size_t)DDWholeTiles(size + DD_STRIP - 1);
}

static PetscErrorCode ReserveFront(DDFronts *work, PetscInt size)
{
  return DDBufferReserve(&work->front, Stride(size) * (Stride(size) + 2 * (size_t)DD_PANEL) * sizeof(PetscScalar));
}

/* The stored factor can then take the pages of a large work space. */
static PetscErrorCode End(DDFronts *work)
{
  return work->front.bytes > LARGE_FRONT_BYTES ? DDFrontsFree(work) : PETSC_SUCCESS;
}

/* An entry belongs to the earlier of its unknowns' supernodes. One pass links them, which costs less than to keep them
   sorted in memory. */
static void LinkEntries(Walk *walk)
{
  const DDSymbolic *s      = walk->input->symbolic;
  const DDPattern   p      = s->pattern;
  PetscInt *restrict owner = walk->where, *restrict last = walk->last, *restrict before = walk->before;

  for (PetscInt t = 0; t < s->supernode_count; t++) {
    last[t] = -1;
    for (PetscInt c = 0; c < s->supernodes[t].columns; c++) owner[s->supernodes[t].unknowns[c]] = t;
  }
  for (PetscInt e = 0; e < p.entries; e++) {
    const PetscInt t = PetscMin(owner[p.row[e]], owner[p.col[e]]);

    before[e] = last[t];
    last[t]   = e;
  }
}

static PetscErrorCode Begin(DDFronts *work, const DDFrontInput *input, Walk *walk)
{
  const size_t n = (size_t)input->symbolic->pattern.n;

  PetscFunctionBegin;
  *walk = (Walk){.work = work, .input = input, .kernel = &DDFrontsReference, .front.symmetric = input->symmetric};
#if defined(DD_HAVE_X86_KERNELS)
  if (input->kernel->narrow == &DDKernelAVX2Narrow) walk->kernel = &DDFrontsAVX2;
#elif defined(DD_HAVE_COMPLEX_X86_KERNELS)
  if (input->kernel->narrow == &DDKernelComplexAVX2Narrow) walk->kernel = &DDFrontsComplexAVX2;
#endif
  work->remainders.used = work->children.used = work->delayed.used = 0;
  PetscCall(
    DDBufferReserve(&work->indices, (3 * n + DD_STRIP + (size_t)input->symbolic->pattern.entries) * sizeof(PetscInt)));
  PetscCall(ReserveFront(work, input->symbolic->longest));
  walk->where  = work->indices.data;
  walk->place  = walk->where + n;
  walk->last   = walk->place + n + DD_STRIP;
  walk->before = walk->last + n;
  LinkEntries(walk);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The k-th remainder from the top of the stack, or NULL if that is no child of the supernode. */
static const Child *ChildOf(const Walk *walk, PetscInt t, size_t k)
{
  const Child *stack = walk->work->children.memory.data;
  const size_t count = walk->work->children.used / sizeof *stack;

  if (k >= count || walk->input->symbolic->supernodes[stack[count - 1 - k].supernode].parent != t) return NULL;
  return &stack[count - 1 - k];
}

/* Without delays the stack's height is known. A stack that grew step by step would leave holes of as much again. */
static PetscErrorCode ReserveStack(Walk *walk)
{
  const DDSymbolic *s    = walk->input->symbolic;
  size_t            used = 0, most = 0;
  PetscInt         *waiting = walk->where, count = 0;

  for (PetscInt t = 0; t < s->supernode_count; t++) {
    while (count > 0 && s->supernodes[waiting[count - 1]].parent == t) {
      const DDSupernode *child = &s->supernodes[waiting[--count]];
      used -= DDRemainderEntries(walk->front.symmetric, child->rows - child->columns);
    }
    waiting[count++] = t;
    used += DDRemainderEntries(walk->front.symmetric, s->supernodes[t].rows - s->supernodes[t].columns);
    most = PetscMax(most, used);
  }
  return DDBufferReserve(&walk->work->remainders.memory, most * sizeof(PetscScalar));
}

static PetscErrorCode Clear(Walk *walk, const DDSupernode *node, PetscInt delayed)
{
  DDFront     *f      = &walk->front;
  const size_t stride = Stride(delayed + node->rows), panel = stride * DD_PANEL;

  PetscFunctionBegin;
  PetscCall(ReserveFront(walk->work, delayed + node->rows));
  f->size   = delayed + node->rows;
  f->summed = delayed + node->columns;
  f->stride = (PetscInt)stride;
  f->first = f->count = 0;
  f->values           = walk->work->front.data;
  f->l                = f->values + stride * stride;
  f->u                = f->l + panel;
  if (!f->symmetric || f->size <= SMALL_FRONT) memset(f->values, 0, stride * stride * sizeof(PetscScalar));
  else
    for (size_t j = 0; j < stride; j++) {
      const size_t top = j < DD_PANEL ? 0 : j - DD_PANEL; /* updates by blocks reach so far above the diagonal */
      memset(f->values + j * stride + top, 0, (stride - top) * sizeof(PetscScalar));
    }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void AddEntries(const Walk *walk, PetscInt t)
{
  const DDFrontInput in     = *walk->input;
  const DDSymbolic  *s      = in.symbolic;
  const size_t       stride = (size_t)walk->front.stride;
  PetscScalar       *values = walk->front.values;

  for (PetscInt e = walk->last[t]; e >= 0; e = walk->before[e]) {
    const size_t i = (size_t)walk->where[s->pattern.row[e]], j = (size_t)walk->where[s->pattern.col[e]];

    if (in.symmetric) values[PetscMin(i, j) * stride + PetscMax(i, j)] += in.lower[e * in.step];
    else {
      values[j * stride + i] += in.lower[e * in.step];
      if (i != j) values[i * stride + j] += in.upper[e * in.step];
    }
  }
}

/* The delayed rows of the children come first, in the order of the stack. */
static PetscErrorCode Assemble(Walk *walk, PetscInt t, PetscInt delayed)
{
  const DDSupernode *nodes = walk->input->symbolic->supernodes;
  DDFront           *f     = &walk->front;

  PetscFunctionBegin;
  PetscCall(Clear(walk, &nodes[t], delayed));
  for (PetscInt r = 0; r < nodes[t].rows; r++) walk->where[nodes[t].unknowns[r]] = delayed + r;
  AddEntries(walk, t);
  while (ChildOf(walk, t, 0)) {
    const Child       *child = Pop(&walk->work->children, sizeof *child);
    const DDSupernode *node  = &nodes[child->supernode];
    PetscInt           size  = 0;

    delayed -= child->delayed;
    for (; size < child->delayed; size++) walk->place[size] = delayed + size;
    for (PetscInt r = node->columns; r < node->rows; r++) walk->place[size++] = walk->where[node->unknowns[r]];
    for (PetscInt r = 0; r < DD_STRIP - 1; r++) walk->place[size + r] = f->size + r;
    walk->kernel->add(f, size, walk->place,
                      Pop(&walk->work->remainders, DDRemainderEntries(f->symmetric, size) * sizeof(PetscScalar)));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Updates the front by its last panel, and leaves the rest to the parent. */
static PetscErrorCode Leave(Walk *walk, PetscInt t)
{
  DDFront       *f    = &walk->front;
  const PetscInt done = f->first + f->count;
  PetscScalar   *remainder;
  Child         *child;

  PetscFunctionBegin;
  if (walk->input->symbolic->supernodes[t].parent < 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDPileExtend(&walk->work->children, sizeof *child, &child));
  *child = (Child){t, f->summed - done};
  PetscCall(DDPileExtend(&walk->work->remainders, DDRemainderEntries(f->symmetric, f->size - done) * sizeof *remainder,
                         &remainder));
  walk->kernel->update(f, remainder);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The panel's strips, from the given entry of the factor on. Single precision takes a way through the work space. */
static PetscErrorCode Emit(const Walk *walk, size_t at, DDStoredFactor *factor)
{
  const DDFront *f     = &walk->front;
  const size_t   count = DDTiledEntries(f->count, f->size - f->first);
  PetscScalar   *wide;

  PetscFunctionBegin;
  if (!factor->single) {
    walk->kernel->emit(f, (PetscScalar *)factor->lower + at, (PetscScalar *)factor->upper + at);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(DDBufferReserve(&walk->work->strips, 2 * count * sizeof *wide));
  wide = walk->work->strips.data;
  walk->kernel->emit(f, wide, wide + count);
  for (size_t k = 0; k < count; k++) ((DDSingle *)factor->lower)[at + k] = (DDSingle)wide[k];
  for (size_t k = 0; k < count && !f->symmetric; k++) ((DDSingle *)factor->upper)[at + k] = (DDSingle)wide[count + k];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFrontsFactor(DDFronts *work, const DDFrontInput *input, DDPivots *pivots, DDStoredFactor *factor)
{
  Walk     walk;
  DDFront *f = &walk.front;

  PetscFunctionBegin;
  PetscCall(Begin(work, input, &walk));
  if (work->front.bytes > LARGE_FRONT_BYTES) PetscCall(ReserveStack(&walk));
  for (PetscInt t = 0; t < input->symbolic->supernode_count; t++) {
    const DDSupernode *node = &input->symbolic->supernodes[t];

    PetscCall(Assemble(&walk, t, 0));
    for (;; f->first += f->count) {
      const size_t at = node->tiles + DDTiledEntries(f->first, f->size);

      f->count = PetscMin(DD_PANEL, f->summed - f->first);
      walk.kernel->eliminate(f, node->unknowns, pivots);
      if (node->stored) {
        PetscCall(Emit(&walk, at, factor));
        memcpy(factor->inverse + node->pivots + f->first, f->inverse, (size_t)f->count * sizeof(PetscScalar));
      }
      if (f->first + f->count == f->summed) break;
      walk.kernel->update(f, NULL);
    }
    PetscCall(Leave(&walk, t));
  }
  PetscCall(End(work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A factor with pivoting while it grows. Each panel has its own lists of unknowns, since later ones exchange rows. */
typedef struct {
  DDPivotSearch search;
  PetscInt      sides; /* 1 if U^T is L */
  DDPile        panels, inverse, values[2], unknowns[2];
} Growing;

typedef struct {
  PetscInt columns, rows;
} Panel;

static PetscErrorCode KeepPanel(const Walk *walk, Growing *g)
{
  const DDFront *f         = &walk->front;
  const PetscInt rows      = f->size - f->first;
  PetscScalar   *values[2] = {NULL, NULL}, *inverse;
  PetscInt      *list;
  Panel         *panel;

  PetscFunctionBegin;
  PetscCall(DDPileExtend(&g->panels, sizeof *panel, &panel));
  *panel = (Panel){f->count, rows};
  PetscCall(DDPileExtend(&g->inverse, (size_t)f->count * sizeof *inverse, &inverse));
  PetscCall(PetscArraycpy(inverse, f->inverse, f->count));
  for (PetscInt side = 0; side < g->sides; side++) {
    PetscCall(DDPileExtend(&g->values[side], DDTiledEntries(f->count, rows) * sizeof(PetscScalar), &values[side]));
    PetscCall(DDPileExtend(&g->unknowns[side], (size_t)(rows + DD_STRIP - 1) * sizeof *list, &list));
    for (PetscInt r = 0; r < rows + DD_STRIP - 1; r++)
      list[r] = g->search.unknowns[side][f->first + (r < rows ? r : 0)];
  }
  walk->kernel->emit(f, values[0], values[1]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PivotFront(Walk *walk, PetscInt t, Growing *g, PetscBool *failed)
{
  const DDSupernode *node     = &walk->input->symbolic->supernodes[t];
  DDFront           *f        = &walk->front;
  PetscInt         **unknowns = g->search.unknowns, delayed = 0, *waiting;
  PetscBool          exhausted = PETSC_FALSE;

  PetscFunctionBegin;
  for (size_t k = 0; ChildOf(walk, t, k); k++) delayed += ChildOf(walk, t, k)->delayed;
  for (PetscInt r = delayed - 1; r >= 0; r--) {
    waiting        = Pop(&walk->work->delayed, 2 * sizeof *waiting);
    unknowns[0][r] = waiting[0], unknowns[1][r] = waiting[1];
  }
  for (PetscInt r = 0; r < node->rows; r++) unknowns[0][delayed + r] = unknowns[1][delayed + r] = node->unknowns[r];
  PetscCall(Assemble(walk, t, delayed));
  for (;; f->first += f->count) {
    PetscCall(DDPivotPanel(&g->search, f, &exhausted));
    if (f->count > 0) PetscCall(KeepPanel(walk, g));
    if (exhausted) break;
    walk->kernel->update(f, NULL);
  }
  for (PetscInt r = f->first + f->count; r < f->summed; r++) {
    PetscCall(DDPileExtend(&walk->work->delayed, 2 * sizeof *waiting, &waiting));
    waiting[0] = unknowns[0][r], waiting[1] = unknowns[1][r];
    if (node->parent < 0) *failed = PETSC_TRUE;
  }
  PetscCall(Leave(walk, t));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Moves a pile into the arena. */
static PetscErrorCode Settle(DDPile *pile, DDArena *arena, void *pointer)
{
  PetscFunctionBegin;
  PetscCall(DDArenaTake(arena, pile->used, pointer));
  PetscCall(PetscMemcpy(*(void **)pointer, pile->memory.data, pile->used));
  PetscCall(DDBufferFree(&pile->memory));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Finish(Growing *g, DDArena *arena, DDStoredFactor *factor)
{
  const Panel *panels = g->panels.memory.data;
  const size_t count  = g->panels.used / sizeof *panels;
  DDPivoting  *p;

  PetscFunctionBegin;
  PetscCall(DDArenaArray(arena, 1, &p));
  *p      = (DDPivoting){.pair_count = (PetscInt)(g->search.pairs.used / sizeof(DDPair)),
                         .entries    = g->values[0].used / sizeof(PetscScalar)};
  *factor = (DDStoredFactor){.pivoting = p};
  PetscCall(Settle(&g->search.pairs, arena, &p->pairs));
  PetscCall(Settle(&g->inverse, arena, &factor->inverse));
  for (size_t k = 0; k < count; k++) p->strip_count += DDWholeTiles(panels[k].columns) / DD_STRIP;
  for (PetscInt side = 0; side < g->sides; side++) {
    PetscInt *list;
    DDStrip  *strip;

    PetscCall(Settle(&g->values[side], arena, side ? &factor->upper : &factor->lower));
    PetscCall(Settle(&g->unknowns[side], arena, &list));
    PetscCall(DDArenaArray(arena, p->strip_count, &strip));
    p->strips[side] = strip;
    for (size_t k = 0; k < count; list += panels[k++].rows + DD_STRIP - 1)
      for (PetscInt c = 0; c < panels[k].columns; c += DD_STRIP) {
        const PetscInt columns = PetscMin(DD_STRIP, panels[k].columns - c);
        *strip++               = (DDStrip){columns, panels[k].rows - c - columns, list + c};
      }
  }
  if (g->sides == 1) factor->upper = factor->lower, p->strips[1] = p->strips[0];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFrontsFactorPivoting(DDFronts *work, const DDFrontInput *input, DDArena *arena, DDStoredFactor *factor,
                                      PetscBool *failed)
{
  const PetscInt n       = input->symbolic->pattern.n;
  Growing        g       = {.sides = input->symmetric ? 1 : 2};
  DDPile        *piles[] = {&g.search.pairs, &g.panels,      &g.inverse,    &g.values[0],
                            &g.values[1],    &g.unknowns[0], &g.unknowns[1]};
  PetscReal     *weight;
  Walk           walk;

  PetscFunctionBegin;
  *failed = PETSC_FALSE;
  PetscCall(Begin(work, input, &walk));
  PetscCall(PetscMalloc3(n, &g.search.unknowns[0], n, &g.search.unknowns[1], 4 * n, &weight));
  DDPivotWeights(input, weight);
  g.search.weight  = weight;
  g.search.weights = weight + n;
  for (PetscInt e = 0; e < input->symbolic->pattern.entries; e++)
    if (PetscIsInfOrNanScalar(input->lower[e * input->step]) || PetscIsInfOrNanScalar(input->upper[e * input->step]))
      *failed = PETSC_TRUE;
  for (PetscInt t = 0; t < input->symbolic->supernode_count && !*failed; t++)
    PetscCall(PivotFront(&walk, t, &g, failed));
  PetscCall(End(work));
  if (!*failed) PetscCall(Finish(&g, arena, factor));
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(piles); k++) PetscCall(DDBufferFree(&piles[k]->memory));
  PetscCall(PetscFree3(g.search.unknowns[0], g.search.unknowns[1], weight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFrontsFree(DDFronts *work)
{
  PetscFunctionBegin;
  PetscCall(DDBufferFree(&work->front));
  PetscCall(DDBufferFree(&work->indices));
  PetscCall(DDBufferFree(&work->strips));
  PetscCall(DDBufferFree(&work->remainders.memory));
  PetscCall(DDBufferFree(&work->children.memory));
  PetscCall(DDBufferFree(&work->delayed.memory));
  PetscFunctionReturn(PETSC_SUCCESS);
}
