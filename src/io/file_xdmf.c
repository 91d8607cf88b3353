/* The XDMF text that tells ParaView what the HDF5 file holds: a structured mesh for a grid, and otherwise points. */
#include "io/file.h"
#include <inttypes.h>

static const char HEAD[] = "<?xml version=\"1.0\"?>\n<Xdmf Version=\"2.0\">\n  <Domain>\n"
                           "    <Grid Name=\"decomposition\" GridType=\"Uniform\">\n";

static void PrintData(FILE *text, const char group[], const char dataset[], const char shape[], PetscBool integers)
{
  (void)fprintf(text, "        <DataItem Format=\"HDF\" NumberType=\"%s\" Precision=\"%zu\" Dimensions=\"%s\">",
                integers ? "Int" : "Float", integers ? sizeof(PetscInt) : sizeof(double), shape);
  for (const char *c = group; *c; c++) (void)(strchr("&<>", *c) ? fprintf(text, "&#%d;", *c) : fputc(*c, text));
  (void)fprintf(text, "/unknowns/%s</DataItem>\n", dataset);
}

/* Without coordinates, unknown i is drawn at x = i. */
static void PrintLine(FILE *text, const char nodes[])
{
  (void)fprintf(text,
                "      <Topology TopologyType=\"3DCoRectMesh\" Dimensions=\"%s\"/>\n"
                "      <Geometry GeometryType=\"ORIGIN_DXDYDZ\">\n"
                "        <DataItem Format=\"XML\" Dimensions=\"3\">0 0 0</DataItem>\n"
                "        <DataItem Format=\"XML\" Dimensions=\"3\">1 1 1</DataItem>\n"
                "      </Geometry>\n",
                nodes);
}

static void PrintMesh(FILE *text, const char group[], const char nodes[], PetscBool grid)
{
  char shape[96];

  if (grid) (void)fprintf(text, "      <Topology TopologyType=\"3DSMesh\" Dimensions=\"%s\"/>\n", nodes);
  else {
    (void)fprintf(text, "      <Topology TopologyType=\"Polyvertex\" NumberOfElements=\"%s\" NodesPerElement=\"1\">\n",
                  nodes);
    PrintData(text, group, "spatial_order", nodes, PETSC_TRUE); /* any permutation makes each point a cell */
    (void)fputs("      </Topology>\n", text);
  }
  (void)snprintf(shape, sizeof shape, "%s 3", nodes);
  (void)fputs("      <Geometry GeometryType=\"XYZ\">\n", text);
  PrintData(text, group, "coordinates", shape, PETSC_FALSE);
  (void)fputs("      </Geometry>\n", text);
}

PetscBool DDFileWriteXdmf(const char path[], const char group[], const DDFileHeader *h, PetscBool coordinates)
{
  const char *const fields[] = {"subdomain", "multiplicity", "class"};
  const PetscBool   grid = (PetscBool)(h->grid[0] > 0), blocks = (PetscBool)(grid && h->block_size > 1);
  char              nodes[64], shape[96];
  FILE             *text = fopen(path, "w");
  int               faults;

  if (!text) return PETSC_FALSE;
  if (grid) (void)snprintf(nodes, sizeof nodes, "%" PRId64 " %" PRId64 " %" PRId64, h->grid[2], h->grid[1], h->grid[0]);
  else (void)snprintf(nodes, sizeof nodes, "%s%" PRId64, coordinates ? "" : "1 1 ", h->unknowns);
  if (blocks) (void)snprintf(shape, sizeof shape, "%s %" PRId64, nodes, h->block_size);
  (void)fputs(HEAD, text);
  if (coordinates) PrintMesh(text, group, nodes, grid);
  else PrintLine(text, nodes);
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(fields); k++) {
    (void)fprintf(text, "      <Attribute Name=\"%s\" AttributeType=\"%s\" Center=\"Node\">\n", fields[k],
                  blocks ? "Matrix" : "Scalar");
    PrintData(text, group, fields[k], blocks ? shape : nodes, PETSC_TRUE);
    (void)fputs("      </Attribute>\n", text);
  }
  (void)fputs("    </Grid>\n  </Domain>\n</Xdmf>\n", text);
  faults = ferror(text);
  return (PetscBool)(fclose(text) == 0 && !faults);
}

/* A line about any other data shows that someone has built on our text. */
PetscBool DDFileIsOurXdmf(const char path[])
{
  char      text[1 << 15];
  FILE     *stream = fopen(path, "r");
  size_t    length;
  PetscBool ours;

  if (!stream) return PETSC_FALSE;
  length       = fread(text, 1, sizeof text - 1, stream);
  text[length] = '\0';
  ours         = (PetscBool)(feof(stream) && strncmp(text, HEAD, sizeof HEAD - 1) == 0);
  (void)fclose(stream);
  for (const char *item = text; ours && (item = strstr(item + 1, "Format=\"HDF\""));) {
    const char *dataset = strstr(item, "/unknowns/"), *end = strchr(item, '\n');
    ours = (PetscBool)(dataset && end && dataset < end);
  }
  return ours;
}
