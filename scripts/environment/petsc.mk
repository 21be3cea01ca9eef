# PETSc is compiled without optimisation, which takes half the time, except for the code that runs
# over whole meshes and matrices. Of two flags the last counts, and make adds the longer pattern's last.
HOT := vec/vec/impls vec/vec/utils mat/impls/aij mat/impls/dense sys/utils ksp/pc/impls/pbjacobi \
	mat/impls/preallocator
WARM := vec/is mat/impls/baij mat/impls/sbaij mat/interface mat/utils mat/graphops \
	dm/impls/plex dm/label dm/interface ksp/pc/impls/gamg sys/memory sys/objects

build/obj/src/%.o: CCPPFLAGS += -O0
$(foreach folder,$(WARM),build/obj/src/$(folder)/%.o): CCPPFLAGS += -O1
$(foreach folder,$(HOT),build/obj/src/$(folder)/%.o): CCPPFLAGS += -O2
# Of the many files for blocked matrices, these fill, multiply and smooth.
$(foreach file,baij baij2,build/obj/src/mat/impls/baij/seq/$(file).o): CCPPFLAGS += -O2
