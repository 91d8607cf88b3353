/* Making a snapshot, and the product with it. The arguments single, gather and scatter are constants wherever the
   inline functions are used. */
#include "problem/snapshot.h"
#include <float.h>

/* The items in use in the two arrays. */
typedef struct {
  PetscInt offsets, values;
} Used;

static size_t ValueBytes(int single, PetscInt count)
{
  return (size_t)count * (single ? sizeof(DDSingle) : sizeof(PetscScalar));
}

static PetscReal FindScale(const DDSnapshotRequest *q)
{
  PetscReal largest = 0;

  for (PetscInt i = 0; i < q->n; i++)
    if (!q->omitted[i]) largest = PetscMax(largest, PetscAbsScalar(q->diagonal[i]));
  return largest > DBL_MIN ? (PetscReal)ldexp(1, ilogb((double)largest)) : 1;
}

/* Writes row i behind the items in use. Returns false if rounding loses more than its last digit. */
DD_INLINE int CopyRow(const DDSnapshotRequest *q, PetscInt i, Used used, DDSnapshot *s, int single)
{
  const PetscInt  end = q->omitted[i] ? 0 : q->rows.start[i + 1], last = q->symmetric ? i - 1 : q->n;
  const PetscReal scale = s->scale, inverse = 1 / scale;
  PetscInt        length = 0;
  PetscReal       size = PetscAbsScalar(q->diagonal[i]), lost = 0;
  PetscScalar     diagonal = q->diagonal[i];

  for (PetscInt k = q->rows.start[i]; k < end && q->rows.col[k] <= last; k++) {
    const PetscInt    j = q->rows.col[k];
    const PetscScalar a = q->rows.values[k];

    if (j == i || q->omitted[j]) continue;
    s->offsets[used.offsets + length] = j - i;
    if (single) {
      /* Without volatile, GCC 12 drops the rounding of a complex number that is widened again. */
      const volatile DDSingle rounded = (DDSingle)(a * inverse);
      const PetscScalar       error   = a - scale * rounded;

      ((DDSingle *)s->values)[used.values + length] = rounded;
      diagonal += error;
      if (q->symmetric) s->diagonal[j] += error;
      size += PetscAbsScalar(a);
      lost += PetscAbsScalar(error);
    } else ((PetscScalar *)s->values)[used.values + length] = a;
    length++;
  }
  s->diagonal[i] = q->omitted[i] ? 0 : diagonal;
  s->rows[i]     = (DDSnapshotRow){length, used.offsets, used.values};
  return lost <= FLT_EPSILON * size;
}

/* Lets the new row use the offsets and the values of an earlier one, where they are equal. */
DD_INLINE void Share(const DDSnapshot *s, const DDSnapshotRow *earlier, DDSnapshotRow *row, int single)
{
  const char *values = s->values;

  if (earlier->length != row->length) return;
  if (!memcmp(s->offsets + earlier->offsets, s->offsets + row->offsets, (size_t)row->length * sizeof(PetscInt)))
    row->offsets = earlier->offsets;
  if (!memcmp(values + ValueBytes(single, earlier->values), values + ValueBytes(single, row->values),
              ValueBytes(single, row->length)))
    row->values = earlier->values;
}

DD_INLINE int CopyRows(const DDSnapshotRequest *q, DDSnapshot *s, Used *total, int single)
{
  Used used = {0, 0};

  for (PetscInt i = 0; i < q->n; i++) {
    DDSnapshotRow *row = &s->rows[i];

    if (!CopyRow(q, i, used, s, single)) return 0;
    if (i >= q->block_size) Share(s, row - q->block_size, row, single);
    used.offsets = PetscMax(used.offsets, row->offsets + row->length);
    used.values  = PetscMax(used.values, row->values + row->length);
  }
  *total = used;
  return 1;
}

PetscErrorCode DDSnapshotCreate(const DDSnapshotRequest *q, DDSnapshot *s)
{
  const PetscInt most = q->rows.start[q->n];
  Used           used = {0, 0};

  PetscFunctionBegin;
  *s = (DDSnapshot){.n = q->n, .symmetric = q->symmetric, .single = q->single, .scale = q->single ? FindScale(q) : 1};
  PetscCall(DDMalloc1(q->n, &s->rows));
  PetscCall(DDMalloc1(q->n, &s->diagonal));
  PetscCall(DDMalloc1(most, &s->offsets));
  PetscCall(DDAllocate(ValueBytes(q->single, most), PETSC_FALSE, &s->values));
  if (s->single && !CopyRows(q, s, &used, 1)) {
    s->single = PETSC_FALSE;
    s->scale  = 1;
    PetscCall(DDFree(s->values));
    PetscCall(DDAllocate(ValueBytes(0, most), PETSC_FALSE, &s->values));
  }
  if (!s->single) CopyRows(q, s, &used, 0);
  PetscCall(DDShrink((size_t)used.offsets * sizeof(PetscInt), &s->offsets));
  PetscCall(DDShrink(ValueBytes(s->single, used.values), &s->values));
  for (PetscInt i = 0; i < s->n; i++) s->entries += s->rows[i].length;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSnapshotDestroy(DDSnapshot *s)
{
  PetscFunctionBegin;
  PetscCall(DDFree(s->rows));
  PetscCall(DDFree(s->diagonal));
  PetscCall(DDFree(s->offsets));
  PetscCall(DDFree(s->values));
  *s = (DDSnapshot){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The stored entries act as rows if gather, and as columns if scatter. With both they lie below the diagonal, so a
   column reaches only the items of r that have their b already. */
DD_INLINE void Subtract(const DDSnapshot *s, const PetscScalar *restrict b, const PetscScalar *restrict x,
                        PetscScalar *restrict r, int single, int gather, int scatter)
{
  const PetscReal scale = s->scale;

  for (PetscInt i = 0; i < s->n; i++) {
    const DDSnapshotRow row     = s->rows[i];
    const PetscInt     *offsets = s->offsets + row.offsets;
    const void         *values  = (const char *)s->values + ValueBytes(single, row.values);
    const PetscScalar   own     = scale * x[i];
    PetscScalar         sum     = 0;

    __builtin_prefetch(offsets + 256);
    __builtin_prefetch((const char *)values + ValueBytes(single, 256));
    for (PetscInt k = 0; k < row.length; k++) {
      const PetscScalar a = single ? ((const DDSingle *)values)[k] : ((const PetscScalar *)values)[k];
      if (gather) sum += a * (x + i)[offsets[k]];
      if (scatter) (r + i)[offsets[k]] -= a * own;
    }
    r[i] = (gather ? b[i] : r[i]) - s->diagonal[i] * x[i] - scale * sum;
  }
}

DD_INLINE void SubtractEither(const DDSnapshot *s, PetscBool transpose, const PetscScalar b[], const PetscScalar x[],
                              PetscScalar r[], int single)
{
  if (s->symmetric) Subtract(s, b, x, r, single, 1, 1);
  else if (transpose) Subtract(s, b, x, r, single, 0, 1);
  else Subtract(s, b, x, r, single, 1, 0);
}

DD_CLONED static void SubtractAny(const DDSnapshot *s, PetscBool transpose, const PetscScalar b[],
                                  const PetscScalar x[], PetscScalar r[])
{
  const DDSnapshot copy = *s; /* which no store can alias */

  if (s->single) SubtractEither(&copy, transpose, b, x, r, 1);
  else SubtractEither(&copy, transpose, b, x, r, 0);
}

PetscErrorCode DDSnapshotResidual(const DDSnapshot *s, PetscBool transpose, const PetscScalar b[],
                                  const PetscScalar x[], PetscScalar r[])
{
  PetscFunctionBegin;
  if (transpose && !s->symmetric) PetscCall(PetscArraycpy(r, b, s->n));
  SubtractAny(s, transpose, b, x, r);
  PetscCall(PetscLogFlops((s->symmetric ? 4 : 2) * (double)s->entries + 4 * (double)s->n));
  PetscFunctionReturn(PETSC_SUCCESS);
}
