/* Reads Matrix Market files on rank 0: a banner, a line of sizes, and an entry on each further line. */
#include "system_file.h"
#include <ctype.h>
#include <errno.h>
#include <strings.h>

#define MAX_WORDS 6 /* one more than the banner has */
#define BLANKS    " \t\v\f"

/* In the order of the names in ReadBanner(). */
enum {
  COORDINATE,
  ARRAY
};
enum {
  REAL,
  INTEGER,
  PATTERN,
  COMPLEX
};
enum {
  GENERAL,
  SYMMETRIC,
  SKEW_SYMMETRIC,
  HERMITIAN
};

typedef struct {
  SystemFile *file;
  int         unit_bytes; /* 1 in UTF-8 and the code pages, 2 in UTF-16, 4 in UTF-32 */
  bool        big_endian;
  bool        after_return;
  char        text[1024]; /* the present line, without its comment */
  char       *words[MAX_WORDS];
  int         n_words;

  int        layout, field, symmetry;
  PetscInt64 rows, columns, promised; /* from the line of sizes */
  int        triangle;                /* the sign of row - column in a symmetric file, once known */

  PetscInt     n, *row, *column; /* the entries so far, with their mirror images, numbered from 0 */
  PetscScalar *value;
} Reader;

/* ---- Lines and words ---- */

/* A file begins with a byte-order mark or with ASCII, so the zeros among its first bytes tell the encoding. */
static void FindEncoding(Reader *r)
{
  unsigned char head[4] = {1, 1, 1, 1};

  (void)!fread(head, 1, sizeof(head), r->file->stream);
  rewind(r->file->stream);
  r->big_endian = !head[0] || (head[0] == 0xFE && head[1] == 0xFF);
  if ((!head[0] && !head[1]) || (!head[2] && !head[3])) r->unit_bytes = 4;
  else if (r->big_endian || !head[1] || (head[0] == 0xFF && head[1] == 0xFE)) r->unit_bytes = 2;
  else r->unit_bytes = 1;
}

/* A byte that starts no UTF-8 sequence stands for itself, as in Latin-1. A broken sequence is one unknown character. */
static long FinishUTF8(FILE *stream, int first)
{
  const int more = first >= 0xF0 ? 3 : first >= 0xE0 ? 2 : first >= 0xC2 ? 1 : 0;
  long      code = more ? first & (0x3F >> more) : first;

  for (int k = 0; k < more; k++) {
    const int next = getc(stream);

    if ((next & 0xC0) != 0x80) {
      (void)ungetc(next, stream);
      return '?';
    }
    code = code << 6 | (next & 0x3F);
  }
  return code;
}

static long NextCodePoint(Reader *r)
{
  unsigned long code = 0;

  for (int k = 0; k < r->unit_bytes; k++) {
    const int byte = getc(r->file->stream);

    if (byte == EOF) return EOF;
    code |= (unsigned long)byte << 8 * (r->big_endian ? r->unit_bytes - 1 - k : k);
  }
  return r->unit_bytes == 1 ? FinishUTF8(r->file->stream, (int)code) : (long)(code & 0x7FFFFFFF);
}

/* Byte-order marks, spaces and joiners of no width, marks of direction, and DOS's end of file. */
static bool IsInvisible(long c)
{
  return c == 0xFEFF || (c >= 0x200B && c <= 0x200F) || c == 0x2060 || c == 0x1A;
}

/* The no-break spaces and the other blanks that come with text from a web page or a word processor. */
static bool IsWideBlank(long c)
{
  return c == 0xA0 || (c >= 0x2000 && c <= 0x200A) || c == 0x202F || c == 0x205F || c == 0x3000;
}

/* CR, LF and CRLF all give '\n'. What has no twin in plain text gives '?', so that it is part of no number. */
static int NextCharacter(Reader *r)
{
  long c = NextCodePoint(r);

  if (c == '\n' && r->after_return) c = NextCodePoint(r);
  while (IsInvisible(c)) c = NextCodePoint(r);
  r->after_return = c == '\r';
  if (c == '\r') return '\n';
  if (IsWideBlank(c)) return ' ';
  if (c == 0x2212 || (c >= 0x2010 && c <= 0x2013)) return '-'; /* the minus sign, the hyphens and the en dash */
  return c == EOF || (c < 128 && (isprint((int)c) || isspace((int)c))) ? (int)c : '?';
}

/* Moves to the next line that has words. False at the end of the file, or with a fault. */
static bool NextLine(Reader *r, bool skip_comments)
{
  for (int c = NextCharacter(r); c != EOF; c = NextCharacter(r)) {
    size_t length     = 0;
    bool   in_comment = false;

    r->file->line++;
    for (; c != '\n' && c != EOF; c = NextCharacter(r)) {
      in_comment = in_comment || (skip_comments && c == '%');
      if (in_comment) continue;
      if (length + 1 == sizeof(r->text)) return Refuse(r->file, "the line is too long for a Matrix Market file");
      r->text[length++] = (char)c;
    }
    r->text[length] = 0;
    r->n_words      = 0;
    for (char *word = strtok(r->text, BLANKS); word && r->n_words < MAX_WORDS; word = strtok(NULL, BLANKS))
      r->words[r->n_words++] = word;
    if (r->n_words) return true;
  }
  return ferror(r->file->stream) ? Refuse(r->file, "%s", strerror(errno)) : false;
}

static bool ParseChoice(Reader *r, const char word[], const char *const names[], const char hint[], int *choice)
{
  for (*choice = 0; names[*choice]; ++*choice)
    if (!strcasecmp(word, names[*choice])) return true;
  return Refuse(r->file, "the banner has '%s' where it needs %s", word, hint);
}

/* Besides C's forms: Fortran's exponents with D or Q, and with no letter, as it writes those of three digits. */
static bool ReadNumber(const char word[], double *x)
{
  char  spelled[sizeof(((Reader *)NULL)->text) + 1];
  char *end;

  *x = strtod(word, &end);
  if (end == word || !*end) return end > word;
  const bool letter = strchr("DdQq", *end), bare = strchr("+-", *end) && strchr(word, '.') && strlen(end) == 4;

  (void)snprintf(spelled, sizeof(spelled), "%.*se%s", (int)(end - word), word, end + letter);
  *x = strtod(spelled, &end);
  return (letter || bare) && !*end;
}

/* An exponent beyond the digits that are written, as in 1.23457e+06, may stand for an index that was rounded. */
static bool IsRounded(const char word[], double x)
{
  int digits = 0;

  for (const char *c = word + strspn(word, "+-0."); isdigit((unsigned char)*c) || *c == '.'; c++) digits += *c != '.';
  return digits >= 4 && fabs(x) >= pow(10, digits);
}

/* Programs that keep a matrix as one table of reals write an index as 1.0 or 1.0000000e+00. */
static bool ParseInteger(Reader *r, const char word[], const char what[], PetscInt64 low, PetscInt64 high,
                         PetscInt64 *n)
{
  double x;

  if (!ReadNumber(word, &x) || x != floor(x)) return Refuse(r->file, "the %s '%s' is not a whole number", what, word);
  if (x < (double)low || x > (double)high)
    return Refuse(r->file, "the %s %s is outside %" PetscInt64_FMT " to %" PetscInt64_FMT, what, word, low, high);
  if (IsRounded(word, x)) return Refuse(r->file, "the %s %s may have lost digits; write it in full", what, word);
  *n = (PetscInt64)x;
  return true;
}

static bool ParseReal(Reader *r, const char word[], PetscReal *x)
{
  double value;

  if (!ReadNumber(word, &value)) return Refuse(r->file, "'%s' is not a number; write values like -1.5e-3", word);
  *x = (PetscReal)value;
  if (PetscIsInfOrNanReal(*x)) return Refuse(r->file, "the value %s is not finite", word);
  return true;
}

/* ---- The header ---- */

static bool ReadBanner(Reader *r)
{
  static const char *const objects[] = {"matrix", NULL}, *const layouts[] = {"coordinate", "array", NULL};
  static const char *const fields[]     = {"real", "integer", "pattern", "complex", NULL};
  static const char *const symmetries[] = {"general", "symmetric", "skew-symmetric", "hermitian", NULL};
  int                      object;

  FindEncoding(r);
  if (!NextLine(r, false) || strcasecmp(r->words[0] + strspn(r->words[0], "%"), "MatrixMarket") != 0)
    return Refuse(r->file, "no %%%%MatrixMarket banner, and the file is neither PETSc binary nor MATLAB 7.3");
  if (r->n_words != 5)
    return Refuse(r->file, "the banner needs five words, like %%%%MatrixMarket matrix coordinate real general");
  if (!ParseChoice(r, r->words[1], objects, "matrix", &object) ||
      !ParseChoice(r, r->words[2], layouts, "coordinate or array", &r->layout) ||
      !ParseChoice(r, r->words[3], fields, "real, integer, pattern or complex", &r->field) ||
      !ParseChoice(r, r->words[4], symmetries, "general, symmetric, skew-symmetric or hermitian", &r->symmetry))
    return false;
  if (r->layout == ARRAY && r->field == PATTERN) return Refuse(r->file, "a pattern needs the coordinate layout");
  if (r->field == COMPLEX && !PetscDefined(USE_COMPLEX))
    return Refuse(r->file, "complex values need a PETSc built with complex scalars");
  return true;
}

static int WordsPerEntry(const Reader *r)
{
  return (r->layout == COORDINATE ? 2 : 0) + (r->field == PATTERN ? 0 : r->field == COMPLEX ? 2 : 1);
}

/* The topmost entry that an array file holds of a column. */
static PetscInt64 FirstStoredRow(const Reader *r, PetscInt64 column)
{
  return r->symmetry == GENERAL ? 1 : column + (r->symmetry == SKEW_SYMMETRIC);
}

static bool ReadSizes(Reader *r)
{
  /* Far beyond any memory, and small enough that what follows cannot overflow. */
  const PetscInt64 most = (PetscInt64)1 << 50, most_in_array = PETSC_MPI_INT_MAX;
  const bool       array = r->layout == ARRAY;

  if (!NextLine(r, true)) return !r->file->fault[0] && Refuse(r->file, "the file ends before its line of sizes");
  if (r->n_words != (array ? 2 : 3))
    return Refuse(r->file, "the line of sizes must hold %s", array ? "rows and columns" : "rows, columns and entries");
  if (!ParseInteger(r, r->words[0], "number of rows", 1, array ? most_in_array : most, &r->rows) ||
      !ParseInteger(r, r->words[1], "number of columns", 1, array ? most_in_array : most, &r->columns) ||
      (!array && !ParseInteger(r, r->words[2], "number of entries", 0, most, &r->promised)))
    return false;
  if (r->symmetry != GENERAL && r->rows != r->columns)
    return Refuse(r->file, "only a square matrix has a symmetry; write general in the banner");
  if (array && r->symmetry == GENERAL) r->promised = r->rows * r->columns;
  else if (array) r->promised = r->rows * (r->rows + (r->symmetry == SKEW_SYMMETRIC ? -1 : 1)) / 2;
  if (r->promised > r->file->bytes / (2 * WordsPerEntry(r))) /* a word takes a digit and a blank at least */
    return Refuse(r->file,
                  "the header claims %" PetscInt64_FMT " entries, which a file of %" PetscInt64_FMT
                  " bytes cannot hold; the file is truncated or the header wrong",
                  r->promised, r->file->bytes);
  return true;
}

static PetscInt64 RoomForEntries(const Reader *r)
{
  return r->symmetry == GENERAL ? r->promised : 2 * r->promised;
}

/* ---- The entries ---- */

static bool ParseValue(Reader *r, char *words[], PetscScalar *value)
{
  PetscReal real = 1, imaginary = 0;

  if (r->field != PATTERN && !ParseReal(r, words[0], &real)) return false;
  if (r->field == INTEGER && real != PetscFloorReal(real))
    return Refuse(r->file, "the value %s is no integer; write real in the banner", words[0]);
  if (r->field == COMPLEX && !ParseReal(r, words[1], &imaginary)) return false;
  *value = real;
#if defined(PETSC_USE_COMPLEX)
  *value += imaginary * PETSC_i;
#endif
  return true;
}

static void Keep(Reader *r, PetscInt64 row, PetscInt64 column, PetscScalar value)
{
  if (r->layout == ARRAY && value == 0) return;
  r->row[r->n]     = (PetscInt)row - 1;
  r->column[r->n]  = (PetscInt)column - 1;
  r->value[r->n++] = value;
}

/* Either triangle will do. With both, it is unknown whether a pair of entries is one value or two to be added. */
static bool KeepMirrorImage(Reader *r, PetscInt64 row, PetscInt64 column, PetscScalar value)
{
  const int         triangle = (row > column) - (row < column);
  const PetscScalar image    = r->symmetry == SKEW_SYMMETRIC ? -value
                               : r->symmetry == HERMITIAN    ? PetscConj(value)
                                                             : value;

  if (!triangle) return image == value || Refuse(r->file, "this diagonal entry contradicts the symmetry in the banner");
  if (triangle == -r->triangle)
    return Refuse(r->file, "entries on both sides of the diagonal; keep one triangle, or write general in the banner");
  r->triangle = triangle;
  Keep(r, column, row, image);
  return true;
}

/* An array file has no indices: row and column then come in as the place of this entry. */
static bool ParseEntry(Reader *r, PetscInt64 row, PetscInt64 column)
{
  const bool  indexed = r->layout == COORDINATE;
  PetscScalar value   = 0;

  if (r->n_words != WordsPerEntry(r))
    return Refuse(r->file, "the line has too %s numbers; the banner calls for %d in an entry",
                  r->n_words < WordsPerEntry(r) ? "few" : "many", WordsPerEntry(r));
  if (indexed && (!ParseInteger(r, r->words[0], "row", 1, r->rows, &row) ||
                  !ParseInteger(r, r->words[1], "column", 1, r->columns, &column)))
    return false;
  if (!ParseValue(r, r->words + (indexed ? 2 : 0), &value)) return false;
  Keep(r, row, column, value);
  return r->symmetry == GENERAL || KeepMirrorImage(r, row, column, value);
}

static bool ParseEntries(Reader *r)
{
  PetscInt64 seen = 0, column = 1, row = FirstStoredRow(r, column);

  for (; NextLine(r, true); seen++) {
    if (seen == r->promised)
      return Refuse(r->file, "more entries than the %" PetscInt64_FMT " of the header; correct that count", seen);
    if (!ParseEntry(r, row, column)) return false;
    if (++row > r->rows) row = FirstStoredRow(r, ++column);
  }
  if (seen == r->promised || r->file->fault[0]) return !r->file->fault[0];
  return Refuse(r->file,
                "the file ends after %" PetscInt64_FMT " of its %" PetscInt64_FMT
                " entries; it is truncated or the header wrong",
                seen, r->promised);
}

/* Collective, once rank 0 has been through the header. The other ranks get no entries. */
static PetscErrorCode ReadEntries(Reader *r)
{
  PetscFunctionBeginUser;
  PetscCall(RaiseFault(r->file));
  PetscCall(PetscMalloc3(RoomForEntries(r), &r->row, RoomForEntries(r), &r->column, RoomForEntries(r), &r->value));
  if (r->file->stream) ParseEntries(r);
  PetscCall(RaiseFault(r->file));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatrixMarketLoadMatrix(SystemFile *file, Mat A)
{
  Reader r = {.file = file};

  PetscFunctionBeginUser;
  if (file->stream && ReadBanner(&r) && ReadSizes(&r)) CheckMatrixShape(file, r.rows, r.columns, RoomForEntries(&r));
  PetscCall(ReadEntries(&r));
  PetscCallMPI(MPI_Bcast(&r.rows, 1, MPIU_INT64, 0, PETSC_COMM_WORLD));
  PetscCall(MatSetSizes(A, PETSC_DECIDE, PETSC_DECIDE, (PetscInt)r.rows, (PetscInt)r.rows));
  PetscCall(MatSetPreallocationCOO(A, r.n, r.row, r.column));
  PetscCall(MatSetValuesCOO(A, r.value, INSERT_VALUES)); /* adds repeated entries */
  PetscCall(PetscFree3(r.row, r.column, r.value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatrixMarketLoadVector(SystemFile *file, Vec b)
{
  Reader   r = {.file = file};
  PetscInt length;

  PetscFunctionBeginUser;
  PetscCall(VecGetSize(b, &length));
  if (file->stream && ReadBanner(&r) && ReadSizes(&r)) CheckVectorShape(file, r.rows, r.columns, length);
  PetscCall(ReadEntries(&r));
  PetscCall(VecZeroEntries(b));
  PetscCall(VecSetValues(b, r.n, r.columns == 1 ? r.row : r.column, r.value, ADD_VALUES));
  PetscCall(VecAssemblyBegin(b));
  PetscCall(VecAssemblyEnd(b));
  PetscCall(PetscFree3(r.row, r.column, r.value));
  PetscFunctionReturn(PETSC_SUCCESS);
}
