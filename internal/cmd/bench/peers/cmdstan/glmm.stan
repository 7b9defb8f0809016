// A site's counts are summed, which leaves the posterior as it is.
data { int nobs, nsite; array[nobs] int obs_, obssite; }
transformed data {
  vector[nsite] total = rep_vector(0, nsite), visits = rep_vector(0, nsite);
  for (i in 1:nobs) {
    total[obssite[i]] += obs_[i];
    visits[obssite[i]] += 1;
  }
}
parameters { real mu_alpha; real<lower=0, upper=5> sd_alpha; vector[nsite] alpha; }
model {
  mu_alpha ~ normal(0, 10);
  alpha ~ normal(mu_alpha, sd_alpha);
  target += dot_product(total, alpha) - dot_product(visits, exp(alpha));
}
