/* PCDD: domain decomposition preconditioners for PETSc.

   A built application needs none of this: -dll_append libpcdd.so -pc_type bdd is enough. A program that links the
   library calls PCDDInitializePackage() once, after PetscInitialize().

   Each function has a manual page beside its code. Setters are called on all ranks of the PC, before or after the type
   is chosen; what they set stays with the PC when the type changes, and a type ignores what it has no use for. A setter
   called after the set-up causes a new one. Integer settings take PETSC_DECIDE for the default. */
#ifndef PCDD_H
#define PCDD_H

#include <petscksp.h>

#define PCDD_VERSION "0.1.0"

#if defined(__cplusplus)
  #define PCDD_EXTERN extern "C" __attribute__((visibility("default")))
#else
  #define PCDD_EXTERN extern __attribute__((visibility("default")))
#endif

#define PCDD         "dd"
#define PCSCHURNN    "schurnn"
#define PCBDD        "bdd"
#define PCBPS        "bps"
#define PCWIREBASKET "wirebasket"
#define PCSCHUR      "schur"
#define PCWRAS       "wras"
#define PCGDSW       "gdsw"
#define PCDDBDDC     "dd_bddc"
#define PCFETIDP     "fetidp"
#define PCFETI       "feti"
#define PCMLAS       "mlas"
#define PCMLMS       "mlms"
#define PCBPX        "bpx"
#define PCHB         "hb"
#define PCAUXMS      "auxms"
#define PCSADDLE     "saddle"
#define PCCPR        "cpr"

/* In place of a number of levels, for PCDDSetLocalFill(). */
typedef enum {
  PC_DD_FILL_EXACT = -3
} PCDDFill;

/* For PCFactorSetMatSolverType() and MatGetFactor(), with LU or Cholesky. */
#define MATSOLVERDD "dd"

typedef enum {
  PC_DD_SCALING_STIFFNESS,
  PC_DD_SCALING_COUNTING,
  PC_DD_SCALING_DELUXE
} PCDDScaling;

/* Each includes those before it. */
typedef enum {
  PC_DD_CONSTRAINTS_VERTICES,
  PC_DD_CONSTRAINTS_EDGES,
  PC_DD_CONSTRAINTS_FACES
} PCDDConstraints;

typedef enum {
  PC_DD_PRECISION_AUTO,
  PC_DD_PRECISION_SINGLE,
  PC_DD_PRECISION_DOUBLE
} PCDDPrecision;

typedef enum {
  PC_DD_KERNEL_AUTO,
  PC_DD_KERNEL_REFERENCE,
  PC_DD_KERNEL_AVX2,
  PC_DD_KERNEL_AVX512,
  PC_DD_KERNEL_PORTABLE
} PCDDKernel;

typedef enum {
  PC_DD_TRIAL_AUTO,
  PC_DD_TRIAL_ALWAYS,
  PC_DD_TRIAL_NEVER
} PCDDTrial;

typedef enum {
  PC_DD_FALLBACK_DIRECT,
  PC_DD_FALLBACK_NONE
} PCDDFallback;

typedef enum {
  PC_DD_REBUILD_AUTO,
  PC_DD_REBUILD_ALWAYS,
  PC_DD_REBUILD_NEVER
} PCDDRebuild;

typedef enum {
  PC_SADDLE_SCHUR_AUTO,
  PC_SADDLE_SCHUR_FITTED,
  PC_SADDLE_SCHUR_COMMUTATOR,
  PC_SADDLE_SCHUR_AUGMENTED
} PCSaddleSchur;

typedef enum {
  PC_CPR_COARSE_ELLIPTIC,
  PC_CPR_COARSE_AGGREGATES
} PCCPRCoarseSpace;

typedef enum {
  PC_BDD_COARSE_ALL,
  PC_BDD_COARSE_FLOATING,
  PC_BDD_COARSE_DRYJA_WIDLUND
} PCBDDCoarseSpace;

typedef enum {
  PC_BPS_GOLUB_MAYERS,
  PC_BPS_DRYJA
} PCBPSSymbol;

typedef enum {
  PC_WIREBASKET_SMITH,
  PC_WIREBASKET_VERTEX,
  PC_WIREBASKET_FACE
} PCWirebasketType;

typedef enum {
  PC_SCHUR_NONE,
  PC_SCHUR_DIRICHLET_NEUMANN,
  PC_SCHUR_PROBING,
  PC_SCHUR_VERTEX_SPACE
} PCSchurType;

typedef enum {
  PC_WRAS_WRAS,
  PC_WRAS_WASH,
  PC_WRAS_WRASH,
  PC_WRAS_RAS,
  PC_WRAS_RASH,
  PC_WRAS_AS,
  PC_WRAS_MULTIPLICATIVE
} PCWRASType;

typedef enum {
  PC_WRAS_WEIGHTS_COUNTING,
  PC_WRAS_WEIGHTS_LINEAR,
  PC_WRAS_WEIGHTS_STIFFNESS,
  PC_WRAS_WEIGHTS_AUTO
} PCWRASWeights;

typedef enum {
  PC_WRAS_COARSE_AUTO,
  PC_WRAS_COARSE_NONE,
  PC_WRAS_COARSE_GRID,
  PC_WRAS_COARSE_PARTITION_OF_UNITY,
  PC_WRAS_COARSE_SMOOTHED_AGGREGATION,
  PC_WRAS_COARSE_HARMONIC
} PCWRASCoarseSpace;

typedef enum {
  PC_WRAS_COMPOSITION_AUTO,
  PC_WRAS_COMPOSITION_ADDITIVE,
  PC_WRAS_COMPOSITION_MULTIPLICATIVE,
  PC_WRAS_COMPOSITION_SYMMETRIC
} PCWRASComposition;

typedef enum {
  PC_WRAS_TRANSMISSION_DIRICHLET,
  PC_WRAS_TRANSMISSION_ROBIN
} PCWRASTransmission;

typedef enum {
  PC_GDSW_FULL,
  PC_GDSW_REDUCED
} PCGDSWType;

typedef enum {
  PC_GDSW_ADDITIVE,
  PC_GDSW_MULTIPLICATIVE
} PCGDSWComposition;

typedef enum {
  PC_FETI_DIRICHLET,
  PC_FETI_LUMPED
} PCFETIPreconditioner;

/* Registers the types. Calling it again does nothing. */
PCDD_EXTERN PetscErrorCode PCDDInitializePackage(void);

/* ---- What the application knows. The PC keeps a reference to each object; PCReset() drops them. ---- */

/* This rank's n subdomains (n may be 0), as sequential index sets of global unknowns owned by any rank. Together they
   must hold every unknown, Dirichlet rows excepted. They count as overlap 1: the Schwarz types use them as they are,
   and the substructuring types add what it takes for each nonzero to lie within one subdomain. */
PCDD_EXTERN PetscErrorCode PCDDSetSubdomains(PC pc, PetscInt n, const IS subdomains[]);

/* A sequential Neumann (unassembled) matrix for each index set of PCDDSetSubdomains(), numbered like that set. Their
   values are read again at each set-up. */
PCDD_EXTERN PetscErrorCode PCDDSetNeumannMatrices(PC pc, PetscInt n, const Mat neumann[]);

/* This rank's n cells (n may be 0) with their matrices, which over all ranks add up to the matrix except in its
   Dirichlet rows and columns. Cell c has sizes[c] global unknowns, owned by any rank; a negative one is left out, as in
   MatSetValues(). unknowns lists them cell after cell, and values has the square matrices one after another, row by
   row. The arrays are copied: call again when the values change. No cells on any rank takes them away. bdd groups the
   cells into subdomains with exact Neumann matrices. -ksp_view tells if they are not used. */
PCDD_EXTERN PetscErrorCode PCDDSetCellMatrices(PC pc, PetscInt n, const PetscInt sizes[], const PetscInt unknowns[],
                                               const PetscScalar values[]);

/* For wras: a sequential vector of weights >= 0 for each index set of PCDDSetSubdomains(), numbered like that set.
   They are normalised so that at each unknown they sum to 1, or their squares do for wrash. */
PCDD_EXTERN PetscErrorCode PCDDSetWeights(PC pc, PetscInt n, const Vec weights[]);

/* A hierarchy of n + 1 levels for bpx, hb, mlas and wras. The coarsest comes first, as in PCMG: interpolations[l] maps
   level l to level l + 1, and the rows of the last are laid out like those of the matrix. */
PCDD_EXTERN PetscErrorCode PCDDSetInterpolations(PC pc, PetscInt n, const Mat interpolations[]);

/* For edge or face elements of the lowest order: the gradient, with a row for each edge and a column for each vertex.
   PCSetCoordinates() gives the vertices that the rank owns. PCHYPRESetDiscreteGradient() does the same. */
PCDD_EXTERN PetscErrorCode PCDDSetDiscreteGradient(PC pc, Mat gradient);

/* For face elements: the curl, with a row for each face and a column for each edge. PCHYPRESetDiscreteCurl() does the
   same. */
PCDD_EXTERN PetscErrorCode PCDDSetDiscreteCurl(PC pc, Mat curl);

/* For edge elements, in place of the coordinates: the unknowns of the unit vector fields. In the plane z is NULL.
   PCHYPRESetEdgeConstantVectors() does the same. */
PCDD_EXTERN PetscErrorCode PCDDSetEdgeConstants(PC pc, Vec x, Vec y, Vec z);

/* Above the lowest order: the interpolations of continuous vector fields to the edge and to the face elements. Each is
   no matrix, one for each component, or one with the components of a node in successive columns. */
PCDD_EXTERN PetscErrorCode PCDDSetNodalInterpolations(PC pc, PetscInt dimension, PetscInt edge_count,
                                                      const Mat to_edges[], PetscInt face_count, const Mat to_faces[]);

/* ---- Options shared by the types ---- */

/* -pc_dd_subdomains: boxes per direction of the grid or, with n = 1, the total. n = 0 restores the default. */
PCDD_EXTERN PetscErrorCode PCDDSetSubdomainCounts(PC pc, PetscInt n, const PetscInt counts[]);
PCDD_EXTERN PetscErrorCode PCDDSetSubdomainSize(PC pc, PetscInt unknowns);         /* -pc_dd_subdomain_size */
PCDD_EXTERN PetscErrorCode PCDDSetOverlap(PC pc, PetscInt elements);               /* -pc_dd_overlap */
PCDD_EXTERN PetscErrorCode PCDDSetLocalFill(PC pc, PetscInt levels);               /* -pc_dd_local_fill */
PCDD_EXTERN PetscErrorCode PCDDSetLevels(PC pc, PetscInt levels);                  /* -pc_dd_levels */
PCDD_EXTERN PetscErrorCode PCDDSetCoarsening(PC pc, PetscInt ratio);               /* -pc_dd_coarsening */
PCDD_EXTERN PetscErrorCode PCDDSetStrength(PC pc, PetscReal theta);                /* -pc_dd_strength */
PCDD_EXTERN PetscErrorCode PCDDSetScaling(PC pc, PCDDScaling scaling);             /* -pc_dd_scaling */
PCDD_EXTERN PetscErrorCode PCDDSetConstraints(PC pc, PCDDConstraints constraints); /* -pc_dd_constraints */
PCDD_EXTERN PetscErrorCode PCDDSetPrecision(PC pc, PCDDPrecision precision);       /* -pc_dd_precision */
PCDD_EXTERN PetscErrorCode PCDDSetKernel(PC pc, PCDDKernel kernel);                /* -pc_dd_kernel */
PCDD_EXTERN PetscErrorCode PCDDSetTrial(PC pc, PCDDTrial trial);                   /* -pc_dd_trial */
PCDD_EXTERN PetscErrorCode PCDDSetFallback(PC pc, PCDDFallback fallback);          /* -pc_dd_fallback */
PCDD_EXTERN PetscErrorCode PCDDSetRebuild(PC pc, PCDDRebuild rebuild);             /* -pc_dd_rebuild */
PCDD_EXTERN PetscErrorCode PCDDSetViewTarget(PC pc, const char viewer[]); /* -pc_dd_view, as "hdf5:dd.h5" or NULL */
PCDD_EXTERN PetscErrorCode PCDDSetLoadFile(PC pc, const char path[]);     /* -pc_dd_load, or NULL */

/* -pc_dd_adaptive_threshold. Local eigenvectors below it join the coarse space or the constraints; 0 turns that off,
   and PETSC_DECIDE is the type's default. */
PCDD_EXTERN PetscErrorCode PCDDSetAdaptiveThreshold(PC pc, PetscReal tau);

/* ---- Options of one type ---- */

PCDD_EXTERN PetscErrorCode PCWRASSetHarmonicVectors(PC pc, PetscInt count);            /* -pc_wras_harmonic_vectors */
PCDD_EXTERN PetscErrorCode PCSaddleSetSchur(PC pc, PCSaddleSchur form);                /* -pc_saddle_schur */
PCDD_EXTERN PetscErrorCode PCCPRSetFields(PC pc, PetscInt n, const PetscInt fields[]); /* -pc_cpr_fields */
PCDD_EXTERN PetscErrorCode PCCPRSetCoarseSpace(PC pc, PCCPRCoarseSpace space);         /* -pc_cpr_coarse_space */

PCDD_EXTERN PetscErrorCode PCSchurNNSetMass(PC pc, PetscReal mass);                    /* -pc_schurnn_mass */
PCDD_EXTERN PetscErrorCode PCBDDSetCoarseSpace(PC pc, PCBDDCoarseSpace space);         /* -pc_bdd_coarse_space */
PCDD_EXTERN PetscErrorCode PCBPSSetSymbol(PC pc, PCBPSSymbol symbol);                  /* -pc_bps_symbol */
PCDD_EXTERN PetscErrorCode PCWirebasketSetType(PC pc, PCWirebasketType type);          /* -pc_wirebasket_type */
PCDD_EXTERN PetscErrorCode PCSchurSetType(PC pc, PCSchurType type);                    /* -pc_schur_type */
PCDD_EXTERN PetscErrorCode PCWRASSetType(PC pc, PCWRASType type);                      /* -pc_wras_type */
PCDD_EXTERN PetscErrorCode PCWRASSetWeights(PC pc, PCWRASWeights weights);             /* -pc_wras_weights */
PCDD_EXTERN PetscErrorCode PCWRASSetCoarseSpace(PC pc, PCWRASCoarseSpace space);       /* -pc_wras_coarse_space */
PCDD_EXTERN PetscErrorCode PCWRASSetComposition(PC pc, PCWRASComposition composition); /* -pc_wras_composition */
PCDD_EXTERN PetscErrorCode PCGDSWSetType(PC pc, PCGDSWType type);                      /* -pc_gdsw_type */
PCDD_EXTERN PetscErrorCode PCGDSWSetComposition(PC pc, PCGDSWComposition composition); /* -pc_gdsw_composition */

PCDD_EXTERN PetscErrorCode PCFETISetPreconditioner(PC pc, PCFETIPreconditioner kind); /* -pc_feti_preconditioner */

/* -pc_wras_damping. PETSC_DECIDE, or "auto" as the option's value, is 1/q for the largest number q of subdomains that
   share an unknown. */
PCDD_EXTERN PetscErrorCode PCWRASSetDamping(PC pc, PetscReal theta);

/* -pc_wras_transmission. With robin, matrices from PCDDSetNeumannMatrices() are the local matrices as they are. */
PCDD_EXTERN PetscErrorCode PCWRASSetTransmission(PC pc, PCWRASTransmission transmission);

/* -pc_wras_robin: Robin's coefficient times the mesh size, so that 1 is Dirichlet's condition. PETSC_DECIDE, or "auto"
   as the option's value, finds it from the matrix. */
PCDD_EXTERN PetscErrorCode PCWRASSetRobin(PC pc, PetscReal p);

/* ---- What was set, by a setter or an option, or else the default. These are not collective and set nothing up. A
   default that the set-up settles reads as PETSC_DECIDE or as auto. The PC owns the objects and arrays. ---- */

/* The sets of PCDDSetSubdomains(). PCDDGetSubdomains() has those in use. */
PCDD_EXTERN PetscErrorCode PCDDGetGivenSubdomains(PC pc, PetscInt *n, const IS *subdomains[]);

PCDD_EXTERN PetscErrorCode PCDDGetNeumannMatrices(PC pc, PetscInt *n, const Mat *neumann[]);
PCDD_EXTERN PetscErrorCode PCDDGetCellMatrices(PC pc, PetscInt *n, const PetscInt *sizes[], const PetscInt *unknowns[],
                                               const PetscScalar *values[]);
PCDD_EXTERN PetscErrorCode PCDDGetWeights(PC pc, PetscInt *n, const Vec *weights[]);
PCDD_EXTERN PetscErrorCode PCDDGetInterpolations(PC pc, PetscInt *n, const Mat *interpolations[]);
PCDD_EXTERN PetscErrorCode PCDDGetDiscreteGradient(PC pc, Mat *gradient);
PCDD_EXTERN PetscErrorCode PCDDGetDiscreteCurl(PC pc, Mat *curl);
PCDD_EXTERN PetscErrorCode PCDDGetEdgeConstants(PC pc, Vec *x, Vec *y, Vec *z);
PCDD_EXTERN PetscErrorCode PCDDGetNodalInterpolations(PC pc, PetscInt *dimension, PetscInt *edge_count,
                                                      const Mat *to_edges[], PetscInt *face_count,
                                                      const Mat *to_faces[]);

PCDD_EXTERN PetscErrorCode PCDDGetSubdomainCounts(PC pc, PetscInt *n, const PetscInt *counts[]);
PCDD_EXTERN PetscErrorCode PCDDGetSubdomainSize(PC pc, PetscInt *unknowns);
PCDD_EXTERN PetscErrorCode PCDDGetOverlap(PC pc, PetscInt *elements);
PCDD_EXTERN PetscErrorCode PCDDGetLocalFill(PC pc, PetscInt *levels);
PCDD_EXTERN PetscErrorCode PCDDGetLevels(PC pc, PetscInt *levels);
PCDD_EXTERN PetscErrorCode PCDDGetCoarsening(PC pc, PetscInt *ratio);
PCDD_EXTERN PetscErrorCode PCDDGetStrength(PC pc, PetscReal *theta);
PCDD_EXTERN PetscErrorCode PCDDGetAdaptiveThreshold(PC pc, PetscReal *tau);
PCDD_EXTERN PetscErrorCode PCDDGetScaling(PC pc, PCDDScaling *scaling);
PCDD_EXTERN PetscErrorCode PCDDGetConstraints(PC pc, PCDDConstraints *constraints);
PCDD_EXTERN PetscErrorCode PCDDGetPrecision(PC pc, PCDDPrecision *precision);
PCDD_EXTERN PetscErrorCode PCDDGetKernel(PC pc, PCDDKernel *kernel);
PCDD_EXTERN PetscErrorCode PCDDGetTrial(PC pc, PCDDTrial *trial);
PCDD_EXTERN PetscErrorCode PCDDGetFallback(PC pc, PCDDFallback *fallback);
PCDD_EXTERN PetscErrorCode PCDDGetRebuild(PC pc, PCDDRebuild *rebuild);
PCDD_EXTERN PetscErrorCode PCDDGetViewTarget(PC pc, const char *viewer[]);
PCDD_EXTERN PetscErrorCode PCDDGetLoadFile(PC pc, const char *path[]);

PCDD_EXTERN PetscErrorCode PCWRASGetHarmonicVectors(PC pc, PetscInt *count);
PCDD_EXTERN PetscErrorCode PCSaddleGetSchur(PC pc, PCSaddleSchur *form);
PCDD_EXTERN PetscErrorCode PCCPRGetFields(PC pc, PetscInt *n, const PetscInt *fields[]);
PCDD_EXTERN PetscErrorCode PCCPRGetCoarseSpace(PC pc, PCCPRCoarseSpace *space);
PCDD_EXTERN PetscErrorCode PCSchurNNGetMass(PC pc, PetscReal *mass);
PCDD_EXTERN PetscErrorCode PCBDDGetCoarseSpace(PC pc, PCBDDCoarseSpace *space);
PCDD_EXTERN PetscErrorCode PCBPSGetSymbol(PC pc, PCBPSSymbol *symbol);
PCDD_EXTERN PetscErrorCode PCWirebasketGetType(PC pc, PCWirebasketType *type);
PCDD_EXTERN PetscErrorCode PCSchurGetType(PC pc, PCSchurType *type);
PCDD_EXTERN PetscErrorCode PCWRASGetType(PC pc, PCWRASType *type);
PCDD_EXTERN PetscErrorCode PCWRASGetWeights(PC pc, PCWRASWeights *weights);
PCDD_EXTERN PetscErrorCode PCWRASGetCoarseSpace(PC pc, PCWRASCoarseSpace *space);
PCDD_EXTERN PetscErrorCode PCWRASGetComposition(PC pc, PCWRASComposition *composition);
PCDD_EXTERN PetscErrorCode PCWRASGetDamping(PC pc, PetscReal *theta);
PCDD_EXTERN PetscErrorCode PCWRASGetTransmission(PC pc, PCWRASTransmission *transmission);
PCDD_EXTERN PetscErrorCode PCWRASGetRobin(PC pc, PetscReal *p);
PCDD_EXTERN PetscErrorCode PCGDSWGetType(PC pc, PCGDSWType *type);
PCDD_EXTERN PetscErrorCode PCGDSWGetComposition(PC pc, PCGDSWComposition *composition);
PCDD_EXTERN PetscErrorCode PCFETIGetPreconditioner(PC pc, PCFETIPreconditioner *kind);

/* ---- A factor of the solver package dd ---- */

/* -mat_dd_rtol */
PCDD_EXTERN PetscErrorCode MatDDSetTolerance(Mat F, PetscReal rtol);
PCDD_EXTERN PetscErrorCode MatDDGetTolerance(Mat F, PetscReal *rtol);

/* The solver inside it (prefix mat_dd_), which the factor owns. */
PCDD_EXTERN PetscErrorCode MatDDGetKSP(Mat F, KSP *ksp);

/* ---- What the set-up built. Each sets the PC up if need be. The PC owns the results: they last until its next
   set-up or reset. ---- */

/* This rank's subdomains on the finest level, as sequential index sets. They may list Dirichlet rows, which take no
   part in the subdomain problems. bpx and hb have none. */
PCDD_EXTERN PetscErrorCode PCDDGetSubdomains(PC pc, PetscInt *n, const IS *subdomains[]);

/* Substructuring types: the Schur complement S, and the unknown of the matrix that each of its rows stands for. S is
   as accurate as the local factors: ask for double precision to have it to rounding. */
PCDD_EXTERN PetscErrorCode PCDDGetSchurComplement(PC pc, Mat *S);
PCDD_EXTERN PetscErrorCode PCDDGetInterface(PC pc, IS *unknowns);

/* Substructuring types: the iteration on the interface (prefix dd_interface_). Its PC is the type's interface step. */
PCDD_EXTERN PetscErrorCode PCDDGetInterfaceKSP(PC pc, KSP *ksp);

/* The solver of the coarsest problem (prefix dd_coarse_), or NULL if there is none. */
PCDD_EXTERN PetscErrorCode PCDDGetCoarseKSP(PC pc, KSP *ksp);

#endif
