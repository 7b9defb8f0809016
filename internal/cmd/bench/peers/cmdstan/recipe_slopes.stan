// Centred, since ten rows a group pin each one's effects down. The bivariate normal is a marginal and a conditional.
data { int N, J; array[N] int group; vector[N] x, y; }
transformed data {
  array[N] int g;
  for (i in 1:N) g[i] = group[i] + 1;
  vector[N] predictor = x, response = y;
  #include groups.part
}
parameters { vector[2] mu; vector<lower=0>[2] tau; real<lower=-1, upper=1> rho; real<lower=0> sigma; vector[J] intercept, slope; }
model {
  real squares = dot_product(count, square(mean_y - intercept - slope .* mean_x)) + yy + dot_product(xx, square(slope))
                 - 2 * dot_product(xy, slope);
  mu ~ normal(0, 5);
  tau ~ normal(0, 2);
  target += log1m(square(rho));  // LKJ(2)
  sigma ~ normal(0, 2);
  intercept ~ normal(mu[1], tau[1]);
  slope ~ normal(mu[2] + rho * tau[2] / tau[1] * (intercept - mu[1]), tau[2] * sqrt(1 - square(rho)));
  target += -N * log(sigma) - squares / (2 * square(sigma));
}
generated quantities {
  matrix[2, 2] L = [[1, 0], [rho, sqrt(1 - square(rho))]];
  matrix[J, 2] b = append_col(intercept, slope);
}
