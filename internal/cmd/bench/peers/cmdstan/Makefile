# Builds NAME from NAME.stan, as CmdStan's makefile would with its optimisations on, but with main.cpp from here.
# Nothing is written to CmdStan's own folder. TBB comes from the conda environment.
MATH = $(CMDSTAN)/stan/lib/stan_math
SUNDIALS = $(wildcard $(MATH)/lib/sundials_*)
FOLDERS = $(CMDSTAN)/src $(CMDSTAN)/stan/src $(MATH) $(SUNDIALS)/include $(SUNDIALS)/src/sundials $(CONDA_PREFIX)/include \
	$(wildcard $(CMDSTAN)/stan/lib/rapidjson_* $(CMDSTAN)/lib/CLI11-* $(MATH)/lib/eigen_* $(MATH)/lib/boost_*)
FLAGS = -std=c++17 -O3 -march=native -fno-math-errno -pipe -w -pthread $(addprefix -I,$(FOLDERS)) \
	-DNDEBUG -DBOOST_DISABLE_ASSERTS -DTBB_INTERFACE_NEW -DSTAN_NO_RANGE_CHECKS
LIBRARIES = -L$(CONDA_PREFIX)/lib -Wl,-rpath,$(CONDA_PREFIX)/lib -ltbb \
	$(foreach name,nvecserial cvodes idas kinsol,$(SUNDIALS)/lib/libsundials_$(name).a)

%: %.stan main.o header.hpp.gch $(wildcard *.part)
	$(CMDSTAN)/bin/stanc --O1 --include-paths=. --o=$@.cpp $<
	$(CXX) $(FLAGS) -include header.hpp $@.cpp main.o $(LIBRARIES) -o $@

main.o: main.cpp
	$(CXX) $(FLAGS) -c $< -o $@

header.hpp.gch:
	echo '#include <stan/model/model_header.hpp>' > header.hpp
	$(CXX) $(FLAGS) header.hpp -o $@
