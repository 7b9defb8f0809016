functions {
  vector sir(real t, vector s, real beta, real gamma) {
    real infections = beta * s[1] * s[2];
    return [-infections, infections - gamma * s[2]]';
  }
}
data { int N; real population; array[N] real day; array[N] int ill; }
parameters { real<lower=0> beta, gamma; real<lower=0, upper=1> seed; real<lower=0> phi; }
model {
  array[N] vector[2] s = ode_rk45_tol(sir, [1 - seed, seed]', 0, day, 1e-6, 1e-9, 10000, beta, gamma);
  beta ~ lognormal(log(0.5), 0.5);
  gamma ~ lognormal(log(0.2), 0.5);
  seed ~ beta(1, 200);
  phi ~ gamma(2, 0.1);
  ill ~ neg_binomial_2(population * to_vector(s[:, 2]), phi);
}
