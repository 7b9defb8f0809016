// The parameters are measured from the priors' centres, where the chains start.
functions {
  vector sir(real t, vector s, real beta, real gamma) {
    real infections = beta * s[1] * s[2];
    return [-infections, infections - gamma * s[2]]';
  }
}
data { int N; real population; array[N] real day; array[N] int ill; }
parameters { vector<offset=log([0.5, 0.2]')>[2] log_rate; real<offset=-log(200)> odds; real<lower=0> phi; }
transformed parameters { real beta = exp(log_rate[1]), gamma = exp(log_rate[2]), seed = inv_logit(odds); }
model {
  array[N] vector[2] s = ode_rk45_tol(sir, [1 - seed, seed]', 0, day, 1e-6, 1e-9, 10000, beta, gamma);
  log_rate ~ normal(log([0.5, 0.2]'), 0.5);
  target += log(seed) + 200 * log1m(seed);  // beta(1, 200), with the Jacobian
  phi ~ gamma(2, 0.1);
  ill ~ neg_binomial_2(population * to_vector(s[:, 2]), phi);
}
