/* Everything that a user can set. It is plain data: the driver fills it and the layers read it. */
#ifndef PCDD_SETTINGS_H
#define PCDD_SETTINGS_H

#include "pcdd.h"

/* An array of PETSc objects of which we hold references. given tells an empty array from none at all. */
typedef struct {
  PetscBool    given;
  PetscInt     count;
  PetscObject *items;
} DDObjects;

/* PETSC_DECIDE in an integer stands for the default. */
typedef struct {
  PetscInt          directions, counts[3]; /* -pc_dd_subdomains */
  PetscInt          subdomain_size, overlap, levels, coarsening;
  PCDDScaling       scaling;
  PCDDPrecision     precision;
  PCDDKernel        kernel;
  PetscReal         mass, damping;
  PCBDDCoarseSpace  bdd_coarse_space;
  PCBPSSymbol       symbol;
  PCWirebasketType  wirebasket_type;
  PCSchurType       schur_type;
  PCWRASType        wras_type;
  PetscBool         wras_type_given;
  PCWRASWeights     wras_weights;
  PCWRASCoarseSpace wras_coarse_space;
  PCWRASComposition wras_composition;
  char              view_target[PETSC_MAX_PATH_LEN], load_file[PETSC_MAX_PATH_LEN];
} DDOptions;

typedef struct {
  DDOptions options;
  DDObjects subdomains, neumann, weights, interpolations;
  DDObjects cores;       /* PCASM's is_local: the part of each subdomain that restricted Schwarz keeps */
  PetscInt  asm_overlap; /* from PCASMSetOverlap(), in layers of the graph */
  Vec       coordinates; /* from PCSetCoordinates(), sequential, with the dimension as block size */
} DDSettings;

#endif
