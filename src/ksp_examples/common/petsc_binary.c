/* Checks a PETSc binary file, then has PETSc load it.

   A matrix is a class id, its rows, columns and entries, the length of each row, the columns of the entries, and their
   values. A vector is a class id, its length and its values. All numbers are big-endian. */
#include "system_file.h"

#define INDEX_BYTES  ((PetscInt64)sizeof(PetscInt))
#define SCALAR_BYTES ((PetscInt64)sizeof(PetscScalar))
#define SCALARS      (PetscDefined(USE_COMPLEX) ? "complex" : "real")

static bool ReadIndex(SystemFile *file, FILE *stream, PetscInt64 *index)
{
  unsigned char bytes[sizeof(PetscInt)];

  *index = 0;
  if (fread(bytes, sizeof(bytes), 1, stream) != 1)
    return Refuse(file, "the file ends inside a header; it is truncated");
  *index = bytes[0] < 128 ? bytes[0] : bytes[0] - 256;
  for (size_t i = 1; i < sizeof(bytes); i++) *index = *index * 256 + bytes[i];
  return true;
}

static bool Seek(SystemFile *file, FILE *stream, PetscInt64 offset)
{
  return !fseeko(stream, offset, SEEK_SET) || Refuse(file, "cannot move to byte %" PetscInt64_FMT, offset);
}

/* Whether an object that ends here fits in the file, and is followed by nothing or by another object. The end is a real
   number, so that an absurd header cannot overflow it. */
static bool CheckEnd(SystemFile *file, const char object[], double end)
{
  PetscInt64 next = 0;

  if (end > (double)file->bytes)
    return Refuse(file,
                  "by its header the %s ends at byte %.0f, but the file has %" PetscInt64_FMT
                  "; it is truncated, or its scalars are not %s",
                  object, end, file->bytes, SCALARS);
  if ((PetscInt64)end == file->bytes) return true;
  if (!Seek(file, file->stream, (PetscInt64)end) || !ReadIndex(file, file->stream, &next)) return false;
  if (next / 256 != MAT_FILE_CLASSID / 256)
    return Refuse(file, "no PETSc object follows the %s at byte %.0f; the file is damaged, or its scalars are not %s",
                  object, end, SCALARS);
  return Seek(file, file->stream, (PetscInt64)end);
}

/* Leaves the stream after the matrix. */
static bool CheckMatrixHeader(SystemFile *file, PetscInt64 *rows, PetscInt64 *entries)
{
  PetscInt64 id, columns;

  if (!ReadIndex(file, file->stream, &id)) return false;
  if (id != MAT_FILE_CLASSID) return Refuse(file, "the file does not begin with a matrix");
  if (!ReadIndex(file, file->stream, rows) || !ReadIndex(file, file->stream, &columns) ||
      !ReadIndex(file, file->stream, entries))
    return false;
  if (*entries < 0) return Refuse(file, "the matrix is not in the sparse format; write it from an AIJ matrix");
  return CheckMatrixShape(file, *rows, columns, *entries) &&
         CheckEnd(file, "matrix", (4.0 + *rows + *entries) * INDEX_BYTES + 1.0 * *entries * SCALAR_BYTES);
}

/* The file's own stream reads the lengths of the rows, and a second one their columns. */
static bool CheckPattern(SystemFile *file, FILE *columns, PetscInt64 rows, PetscInt64 entries)
{
  PetscInt64 length, column, left = entries;

  if (!Seek(file, file->stream, 4 * INDEX_BYTES) || !Seek(file, columns, (4 + rows) * INDEX_BYTES)) return false;
  for (PetscInt64 row = 0; row < rows; row++, left -= length) {
    if (!ReadIndex(file, file->stream, &length)) return false;
    if (length < 0 || length > left || (row == rows - 1 && length != left))
      return Refuse(
        file, "at row %" PetscInt64_FMT " the lengths of the rows disagree with the header; the file is damaged", row);
    for (PetscInt64 k = 0, previous = -1; k < length; k++, previous = column) {
      if (!ReadIndex(file, columns, &column)) return false;
      if (column <= previous || column >= rows)
        return Refuse(file, "in row %" PetscInt64_FMT ", column %" PetscInt64_FMT " is out of range or out of order",
                      row, column);
    }
  }
  return true;
}

static void CheckMatrix(SystemFile *file)
{
  PetscInt64 rows = 0, entries = 0;
  FILE      *columns;

  if (!CheckMatrixHeader(file, &rows, &entries)) return;
  columns = fopen(file->path, "rb");
  if (!columns) Refuse(file, "cannot open the file a second time");
  else {
    CheckPattern(file, columns, rows, entries);
    (void)fclose(columns);
  }
}

/* Where a vector begins: first in the file or after a matrix. -1 if there is none. */
static PetscInt64 FindVector(SystemFile *file, PetscInt wanted_length)
{
  PetscInt64 id, rows, entries, start = 0;

  if (!ReadIndex(file, file->stream, &id)) return -1;
  if (id == MAT_FILE_CLASSID) {
    if (!Seek(file, file->stream, 0) || !CheckMatrixHeader(file, &rows, &entries)) return -1;
    start = (4 + rows + entries) * INDEX_BYTES + entries * SCALAR_BYTES;
    if (start == file->bytes || !ReadIndex(file, file->stream, &id)) return -1;
  }
  if (id != VEC_FILE_CLASSID || !ReadIndex(file, file->stream, &rows)) return -1;
  if (!CheckVectorShape(file, rows, 1, wanted_length)) return -1;
  return CheckEnd(file, "vector", (double)(start + 2 * INDEX_BYTES + rows * SCALAR_BYTES)) ? start : -1;
}

PetscErrorCode BinaryLoadMatrix(SystemFile *file, Mat A)
{
  PetscViewer viewer;

  PetscFunctionBeginUser;
  if (file->stream) CheckMatrix(file);
  PetscCall(RaiseFault(file));
  PetscCall(PetscViewerBinaryOpen(PETSC_COMM_WORLD, file->path, FILE_MODE_READ, &viewer));
  PetscCall(MatLoad(A, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BinaryLoadVector(SystemFile *file, Vec b, PetscBool *found)
{
  PetscViewer viewer;
  PetscInt    length;
  PetscInt64  start = -1;
  int         descriptor;
  off_t       reached;

  PetscFunctionBeginUser;
  PetscCall(VecGetSize(b, &length));
  if (file->stream) start = FindVector(file, length);
  PetscCall(RaiseFault(file));
  PetscCallMPI(MPI_Bcast(&start, 1, MPIU_INT64, 0, PETSC_COMM_WORLD));
  *found = (PetscBool)(start >= 0);
  if (!*found) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerBinaryOpen(PETSC_COMM_WORLD, file->path, FILE_MODE_READ, &viewer));
  PetscCall(PetscViewerBinarySetUseMPIIO(viewer, PETSC_FALSE)); /* so that there is a descriptor to move */
  PetscCall(PetscViewerBinaryGetDescriptor(viewer, &descriptor));
  PetscCall(PetscBinarySynchronizedSeek(PETSC_COMM_WORLD, descriptor, start, PETSC_BINARY_SEEK_SET, &reached));
  PetscCall(VecLoad(b, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
