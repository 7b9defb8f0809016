data { int N, P; matrix[N, P] X; vector[N] time, limit; }
transformed data {
  vector[N] log_time = log(time), died;
  for (i in 1:N) died[i] = time[i] < limit[i];
}
parameters { real<lower=0> shape; real intercept; vector[P] beta; }
model {
  vector[N] log_hazard = shape * (log_time - intercept - X * beta);
  shape ~ gamma(2, 1);
  intercept ~ normal(0, 5);
  beta ~ std_normal();
  target += sum(died) * log(shape) + dot_product(died, log_hazard) - sum(exp(log_hazard));
}
