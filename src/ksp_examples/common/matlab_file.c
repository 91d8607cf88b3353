/* Reads a MATLAB 7.3 file, which is HDF5. PETSc loads the matrix once it has been checked.

   A sparse matrix is a group of compressed columns: jc has the start of each column, ir the rows and data the values.
   The attribute MATLAB_sparse is the number of rows. A vector is a plain dataset. */
#include "system_file.h"

#if defined(PETSC_HAVE_HDF5)
  #include <petscviewerhdf5.h>

/* The file on rank 0; negative elsewhere and after a fault. The objects in it close with it. */
static hid_t Open(SystemFile *file)
{
  hid_t access, id;

  if (!file->stream) return -1;
  access = H5Pcreate(H5P_FILE_ACCESS);
  H5Pset_fclose_degree(access, H5F_CLOSE_STRONG);
  id = H5Fopen(file->path, H5F_ACC_RDONLY, access);
  H5Pclose(access);
  if (id < 0) Refuse(file, "HDF5 cannot open the file; it is truncated or damaged");
  return id;
}

/* Opens a dataset of one row or column of numbers, and gives its length. Negative after a fault. */
static hid_t OpenList(SystemFile *file, hid_t parent, const char name[], H5T_class_t kind, PetscInt64 *length)
{
  const hid_t  list       = H5Dopen2(parent, name, H5P_DEFAULT);
  const double most_ratio = 1e4; /* of a dataset to its bytes in the file: deflate reaches about 1000 */
  hsize_t      extents[H5S_MAX_RANK];

  if (list < 0) {
    Refuse(file, "there is no dataset %s; save the matrix as sparse, and vectors as full", name);
    return -1;
  }
  const hid_t       space = H5Dget_space(list), type = H5Dget_type(list);
  const int         rank  = H5Sget_simple_extent_dims(space, extents, NULL);
  const H5T_class_t found = H5Tget_class(type);

  *length = H5Sget_simple_extent_npoints(space);
  H5Sclose(space);
  H5Tclose(type);
  if (rank < 1 || rank > 2 || (rank == 2 && extents[0] != 1 && extents[1] != 1))
    Refuse(file, "%s is not a single row or column", name);
  else if (found != kind) Refuse(file, "%s does not hold %s", name, kind == H5T_FLOAT ? "real numbers" : "integers");
  else if (*length < 0 || 8.0 * *length > most_ratio * H5Dget_storage_size(list))
    Refuse(file, "%s claims %" PetscInt64_FMT " entries, which the file does not hold", name, *length);
  return file->fault[0] ? -1 : list;
}

static bool CheckColumns(SystemFile *file, PetscInt64 n, PetscInt64 entries, const int64_t starts[],
                         const int64_t rows[])
{
  if (starts[0] != 0 || starts[n] != entries)
    return Refuse(file, "jc does not run from 0 to the %" PetscInt64_FMT " entries of ir", entries);
  for (PetscInt64 j = 0; j < n; j++) {
    if (starts[j + 1] < starts[j] || starts[j + 1] > entries)
      return Refuse(file, "jc is out of order at column %" PetscInt64_FMT, j + 1);
    for (PetscInt64 k = starts[j]; k < starts[j + 1]; k++)
      if (rows[k] < (k > starts[j] ? rows[k - 1] + 1 : 0) || rows[k] >= n)
        return Refuse(file, "in column %" PetscInt64_FMT " a row of ir is out of range or out of order", j + 1);
  }
  return true;
}

static bool CheckMatrix(SystemFile *file, hid_t id, const char name[])
{
  const hid_t group = H5Gopen2(id, name, H5P_DEFAULT), attribute = H5Aopen(group, "MATLAB_sparse", H5P_DEFAULT);
  hid_t       jc, ir;
  PetscInt64  n_starts = 0, entries = 0, n_values = 0;
  int64_t     rows = 0, *indices;

  if (attribute < 0 || H5Aget_storage_size(attribute) > sizeof(rows) || H5Aread(attribute, H5T_NATIVE_INT64, &rows) < 0)
    return Refuse(file, "there is no sparse matrix named %s; give the name of one with -mat_name", name);
  if ((jc = OpenList(file, group, "jc", H5T_INTEGER, &n_starts)) < 0 ||
      (ir = OpenList(file, group, "ir", H5T_INTEGER, &entries)) < 0 ||
      OpenList(file, group, "data", H5T_FLOAT, &n_values) < 0 || !CheckMatrixShape(file, rows, n_starts - 1, entries))
    return false;
  if (n_values != entries)
    return Refuse(file, "ir has %" PetscInt64_FMT " entries and data has %" PetscInt64_FMT, entries, n_values);

  indices = malloc((n_starts + entries) * sizeof(*indices));
  if (!indices) return Refuse(file, "its %" PetscInt64_FMT " entries do not fit in memory", entries);
  if (H5Dread(jc, H5T_NATIVE_INT64, H5S_ALL, H5S_ALL, H5P_DEFAULT, indices) < 0 ||
      H5Dread(ir, H5T_NATIVE_INT64, H5S_ALL, H5S_ALL, H5P_DEFAULT, indices + n_starts) < 0)
    Refuse(file, "HDF5 cannot read jc and ir; the file is damaged");
  else CheckColumns(file, rows, entries, indices, indices + n_starts);
  free(indices);
  return !file->fault[0];
}

/* False if the file has no such variable, or with a fault. */
static bool ReadVector(SystemFile *file, hid_t id, const char name[], PetscInt wanted_length, double values[])
{
  PetscInt64 length = 0;

  if (H5Lexists(id, name, H5P_DEFAULT) <= 0) return false;
  const hid_t list = OpenList(file, id, name, H5T_FLOAT, &length);

  if (list < 0 || !CheckVectorShape(file, length, 1, wanted_length)) return false;
  return H5Dread(list, H5T_NATIVE_DOUBLE, H5S_ALL, H5S_ALL, H5P_DEFAULT, values) >= 0 ||
         Refuse(file, "HDF5 cannot read %s; the file is damaged", name);
}

PetscErrorCode MatlabLoadMatrix(SystemFile *file, const char name[], Mat A)
{
  PetscViewer viewer;

  PetscFunctionBeginUser;
  PetscCheck(!PetscDefined(USE_COMPLEX), PETSC_COMM_WORLD, PETSC_ERR_SUP,
             "%s: only a PETSc with real scalars loads MATLAB matrices", file->path);
  H5E_BEGIN_TRY /* without HDF5's own traceback: the fault says it in a line */
  {
    const hid_t id = Open(file);

    if (id >= 0) {
      CheckMatrix(file, id, name);
      H5Fclose(id);
    }
  }
  H5E_END_TRY;
  PetscCall(RaiseFault(file));
  PetscCall(PetscViewerHDF5Open(PETSC_COMM_WORLD, file->path, FILE_MODE_READ, &viewer));
  PetscCall(PetscViewerPushFormat(viewer, PETSC_VIEWER_HDF5_MAT)); /* else the columns are taken for rows */
  PetscCall(PetscObjectSetName((PetscObject)A, name));
  PetscCall(MatLoad(A, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* MATLAB stores a column as a dataset of 1 x n, which VecLoad() takes for one block of size n and refuses. */
PetscErrorCode MatlabLoadVector(SystemFile *file, const char name[], Vec b, PetscBool *found)
{
  PetscInt length;
  double  *values;
  int      present = 0;

  PetscFunctionBeginUser;
  PetscCall(VecGetSize(b, &length));
  PetscCall(PetscMalloc1(file->stream ? length : 0, &values));
  H5E_BEGIN_TRY
  {
    const hid_t id = Open(file);

    if (id >= 0) {
      present = ReadVector(file, id, name, length, values);
      H5Fclose(id);
    }
  }
  H5E_END_TRY;
  PetscCall(RaiseFault(file));
  for (PetscInt i = 0; present && i < length; i++) PetscCall(VecSetValue(b, i, values[i], INSERT_VALUES));
  PetscCall(VecAssemblyBegin(b));
  PetscCall(VecAssemblyEnd(b));
  PetscCall(PetscFree(values));
  PetscCallMPI(MPI_Bcast(&present, 1, MPI_INT, 0, PETSC_COMM_WORLD));
  *found = (PetscBool)present;
  PetscFunctionReturn(PETSC_SUCCESS);
}
#else
PetscErrorCode MatlabLoadMatrix(SystemFile *file, PETSC_UNUSED const char name[], PETSC_UNUSED Mat A)
{
  SETERRQ(PETSC_COMM_WORLD, PETSC_ERR_SUP_SYS, "%s: reading it takes a PETSc built with HDF5", file->path);
}

PetscErrorCode MatlabLoadVector(SystemFile *file, const char name[], PETSC_UNUSED Vec b, PetscBool *found)
{
  *found = PETSC_FALSE;
  return MatlabLoadMatrix(file, name, NULL);
}
#endif
