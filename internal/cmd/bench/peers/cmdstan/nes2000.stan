data { int N; vector[N] partyid7, real_ideo, race_adj, educ1, gender, income; array[N] int age_discrete; }
transformed data {
  matrix[N, 9] X;
  for (i in 1:N) {
    int age = age_discrete[i];
    X[i] = [1, real_ideo[i], race_adj[i], age == 2, age == 3, age == 4, educ1[i], gender[i], income[i]];
  }
  vector[N] response = partyid7;
  #include least_squares.part
}
parameters { vector[9] z; real<lower=0> ratio; }
model {
  target += -N * log(ratio) - (N + dot_self(z)) / (2 * square(ratio));
}
generated quantities { vector[9] beta = fit + W * z; real sigma = s * ratio; }
