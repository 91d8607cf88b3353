/* What a user can set. The settings are composed with the PC and not kept in the type's context, so that a program can
   hand over its subdomains once and leave the choice of the type to the options. */
#ifndef PCDD_SETTINGS_H
#define PCDD_SETTINGS_H

#include "pcdd.h"
#include "problem/derham.h"
#include "problem/cells.h"

/* The options that the types share. PETSC_DECIDE in an integer or in the threshold stands for the default. */
typedef struct {
  PetscInt        directions, counts[3]; /* -pc_dd_subdomains */
  PetscInt        subdomain_size, overlap, levels, coarsening, fill;
  PetscReal       strength;
  PetscReal       adaptive_threshold;
  PCDDScaling     scaling;
  PCDDConstraints constraints;
  PCDDPrecision   precision;
  PCDDKernel      kernel;
  PCDDTrial       trial;
  PCDDFallback    fallback;
  PCDDRebuild     rebuild;
  char            view_target[PETSC_MAX_PATH_LEN], load_file[PETSC_MAX_PATH_LEN];
} DDOptions;

extern const char *const DDScalingNames[PC_DD_SCALING_DELUXE + 1];

/* The options of one type: a struct of plain data, which only that type knows. */
typedef struct {
  size_t      size;
  const void *defaults;
} DDOptionGroup;

typedef struct DDGroupValues DDGroupValues;

typedef struct {
  DDOptions      options;
  DDGroupValues *groups;
  DDObjects      subdomains, cores, neumann, weights, interpolations, fields;
  DDCells        cells;
  PetscInt      *cell_sizes;  /* made on request */
  PetscInt       asm_overlap; /* from PCASMSetOverlap(), in layers of the graph */
  Vec            coordinates; /* from PCSetCoordinates(), sequential, with the dimension as block size */
  DDDeRham       de_rham;
  PetscBool      in_use;       /* the PC has one of our types at present */
  PetscBool      within_waves; /* this is an inner solver of a method for waves */
} DDSettings;

/* The settings of a PC of any type, created on first use. Edit also makes the next use of the PC set it up afresh. */
PetscErrorCode DDSettingsGet(PC pc, DDSettings **settings);
PetscErrorCode DDSettingsEdit(PC pc, DDSettings **settings);
PetscErrorCode DDOptionsEdit(PC pc, DDOptions **options);
PetscErrorCode DDSettingsDropObjects(DDSettings *settings);

/* Changes if the value of any option does. */
uint64_t DDSettingsHash(const DDSettings *settings);

/* The same two for the values of a group. values is the address of a pointer to the group's struct. */
PetscErrorCode DDGroupGet(PC pc, const DDOptionGroup *group, void *values);
PetscErrorCode DDGroupEdit(PC pc, const DDOptionGroup *group, void *values);

/* The body of the setters of enumerations: checks the value and stores it at this offset in the group's struct, or in
   the DDOptions if there is no group. */
PetscErrorCode DDSetChoice(PC pc, const char setter[], int value, int last, const DDOptionGroup *group, size_t offset);

/* The body of the getters: copies so many bytes from the same place. */
PetscErrorCode DDGetSetting(PC pc, const DDOptionGroup *group, size_t offset, size_t size, void *value);

/* The integer options, each with its setter, its least value and its offset in the DDOptions. */
enum {
  DD_SUBDOMAIN_SIZE,
  DD_OVERLAP,
  DD_LEVELS,
  DD_COARSENING,
  DD_INTEGER_OPTIONS
};

typedef struct {
  const char *name, *text, *setter;
  PetscInt    least;
  size_t      offset;
} DDIntegerOption;

extern const DDIntegerOption DDIntegerOptions[DD_INTEGER_OPTIONS];

PetscErrorCode DDSetInteger(PC pc, const DDIntegerOption *option, PetscInt value, PetscBool may_decide);

#endif
