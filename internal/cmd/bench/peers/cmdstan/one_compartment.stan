functions {
  vector uptake(real t, vector c, real k_a, real K_m, real rate, real dose) {
    return [dose * k_a * exp(-k_a * t) - rate * c[1] / (K_m + c[1])]';
  }
}
data { int N_t; real D, V; array[N_t] real times; vector[N_t] C_hat; }
transformed data { vector[N_t] log_c = log(C_hat); vector[1] start = [0]'; }
parameters { real<lower=0> k_a, K_m, V_m, sigma; }
model {
  array[N_t] vector[1] c = ode_rk45_tol(uptake, start, 0, times, 1e-6, 1e-9, 10000, k_a, K_m, V_m / V, D / V);
  [k_a, K_m, V_m, sigma] ~ cauchy(0, 1);
  log_c ~ normal(log(c[:, 1]), sigma);
}
