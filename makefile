CC       = mpicc
BUILD   ?= build
LIBDIR  ?= lib
CFLAGS  ?= -O3 -g
PETSC_CFLAGS := $(shell pkg-config --cflags PETSc)
PETSC_LIBS   := $(shell pkg-config --libs PETSc)
HDF5_CFLAGS  := $(shell pkg-config --cflags hdf5-openmpi)
HDF5_LIBS    := $(shell pkg-config --libs hdf5-openmpi)
SOURCES := $(filter-out src/ksp_examples/%,$(wildcard src/*/*.c))
OBJECTS := $(SOURCES:%.c=$(BUILD)/%.o)

$(LIBDIR)/libpcdd.so: $(OBJECTS)
	@mkdir -p $(@D)
	$(CC) -shared -Wl,-z,defs $(CFLAGS) -o $@ $^ $(PETSC_LIBS) $(HDF5_LIBS) -lfftw3 -lblas -llapack -lm

$(BUILD)/%.o: %.c
	@mkdir -p $(@D)
	$(CC) -std=gnu11 -fPIC -fvisibility=hidden -Wall -Wextra $(CFLAGS) -Iinclude -Isrc $(PETSC_CFLAGS) $(HDF5_CFLAGS) -MMD -c $< -o $@

-include $(OBJECTS:.o=.d)
