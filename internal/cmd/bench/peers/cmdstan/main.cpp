// CmdStan's command, with one more use, so that a model is compiled once for both races:
//
//   MODEL gradient DATA.json SECONDS
//
// prints the CPU time of one gradient as JSON. The call is the one that NUTS makes, without its logger. The point is the
// last of a short warm-up, since the cost of an ODE or of a special function depends on where it is taken.
#include <cmdstan/command.hpp>
#include <stan/mcmc/hmc/nuts/adapt_diag_e_nuts.hpp>

#include <ctime>
#include <fstream>
#include <iostream>

static double cpu_seconds() { return static_cast<double>(std::clock()) / CLOCKS_PER_SEC; }

static Eigen::VectorXd typical_point(const stan::model::model_base &model) {
  const int transitions = 60, depth = 6;
  stan::callbacks::logger silent;
  stan::rng_t rng = stan::services::util::create_rng(1, 1);
  stan::mcmc::adapt_diag_e_nuts<stan::model::model_base, stan::rng_t> nuts(model, rng);
  stan::mcmc::sample at(Eigen::VectorXd::Zero(model.num_params_r()), 0, 0);
  nuts.set_max_depth(depth);
  nuts.get_stepsize_adaptation().set_delta(0.8);
  nuts.engage_adaptation();
  for (int k = 0; k < transitions; k++) at = nuts.transition(at, silent);
  return at.cont_params();
}

static int time_gradient(const char *file, double budget) {
  std::ifstream text(file);
  stan::json::json_data data(text);
  const stan::model::model_base &model = new_model(data, 1, &std::cerr);
  Eigen::VectorXd point = typical_point(model), gradient;
  double log_density, start = cpu_seconds();
  long calls = 0;
  while (cpu_seconds() - start < budget) {
    for (long batch = calls / 4 + 1; batch > 0; batch--, calls++) stan::model::gradient(model, point, log_density, gradient);
  }
  std::cout << "{\"us\": " << 1e6 * (cpu_seconds() - start) / calls << "}\n";
  return !(std::isfinite(log_density) && gradient.allFinite());
}

int main(int argc, const char *argv[]) {
  try {
    if (argc == 4 && std::string(argv[1]) == "gradient") return time_gradient(argv[2], std::stod(argv[3]));
    return cmdstan::command(argc, argv) != 0;
  } catch (const std::exception &e) {
    std::cerr << e.what() << std::endl;
    return 1;
  }
}
