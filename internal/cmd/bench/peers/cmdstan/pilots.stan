// The groups differ little and are non-centred. The scenarios differ much and are centred. The data see only a + b, so
// the scenarios are sampled with the groups' mean added.
data { int N, n_groups, n_scenarios; array[N] int group_id, scenario_id; vector[N] y; }
parameters { real mu_a, overall; real<lower=0, upper=100> sigma_a, sigma_b, sigma_y; vector[n_groups] z; vector[n_scenarios] level; }
transformed parameters { real mean_a = 10 * mu_a + sigma_a * mean(z), mu_b = (overall - mean_a) / 10; }
model {
  [mu_a, mu_b] ~ std_normal();
  z ~ std_normal();
  level ~ normal(overall, sigma_b);
  y ~ normal((sigma_a * (z - mean(z)))[group_id] + level[scenario_id], sigma_y);
}
generated quantities { vector[n_groups] a = 10 * mu_a + sigma_a * z; vector[n_scenarios] b = level - mean_a; }
