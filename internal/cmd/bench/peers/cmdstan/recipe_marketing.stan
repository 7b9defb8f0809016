data { int N, C; array[C] vector[N] spend; vector[N] sales; }
parameters { real base; real<lower=0> sigma; vector<lower=0, upper=1>[C] keep; vector<lower=0>[C] half, effect; }
model {
  matrix[N, C] lift;
  for (c in 1:C) {
    vector[N] stock;
    stock[1] = spend[c, 1];
    for (t in 2:N) stock[t] = fma(keep[c], stock[t - 1], spend[c, t]);
    lift[:, c] = stock ./ (stock + half[c]);
  }
  base ~ normal(0, 5);
  sigma ~ std_normal();
  keep ~ beta(2, 2);
  half ~ gamma(4, 2);
  effect ~ normal(0, 3);
  sales ~ normal_id_glm(lift, base, effect, sigma);
}
