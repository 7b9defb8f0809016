// The parameters are measured from the priors' centres, so that no chain starts by a lesser mode.
functions {
  vector predation(real t, vector z, vector theta) {
    return [(theta[1] - theta[2] * z[2]) * z[1], (theta[4] * z[1] - theta[3]) * z[2]]';
  }
}
data { int N; array[N] real ts; vector[2] y_init; matrix[N, 2] y; }
transformed data { vector[4] centre = [1, 0.05, 1, 0.05]'; matrix[N, 2] log_y = log(y); }
parameters { vector<offset=log(centre)>[4] log_theta; vector<offset=log(y_init)>[2] log_z; vector<lower=0>[2] sigma; }
transformed parameters { vector[4] theta = exp(log_theta); vector[2] z_init = exp(log_z); }
model {
  array[N] vector[2] z = ode_rk45_tol(predation, z_init, 0, ts, 1e-6, 1e-9, 10000, theta);
  target += normal_lupdf(theta | centre, [0.5, 0.05, 0.5, 0.05]) + sum(log_theta);
  log_z ~ normal(log(10), 1);
  sigma ~ lognormal(-1, 1);
  log(y_init) ~ normal(log_z, sigma);
  for (k in 1:2) log_y[:, k] ~ normal(log(z[:, k]), sigma[k]);
}
