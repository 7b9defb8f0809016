package infer_test

import (
	"context"
	"fmt"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/experiment"
	"os"
	"strings"
	"testing"
	"time"
)

func TestY(t *testing.T) {
	for _, c := range [][3]string{
		{"spike and slab factor", "x ~ normal(0,5); factor(logaddexp(logpdf(normal(0,5),x), logpdf(normal(3,0.001),x)))", "x"},
		{"mixture labels", "for k in range(2){m[k] ~ normal(0,10)}; s ~ halfnormal(2); for i in range(40){ y := 4*(-1)^i+sin(i); factor(logaddexp(logpdf(normal(m[0],s),y),logpdf(normal(m[1],s),y)))}", "m[0]"},
		{"mixture 3 (m mean 0)", "for k in range(3){m[k] ~ normal(0,10)}; s ~ halfnormal(2); for i in range(60){ y := 5*(i%3-1)+sin(i); factor(logaddexp(logpdf(normal(m[2],s),y),logaddexp(logpdf(normal(m[0],s),y),logpdf(normal(m[1],s),y))))}", "m[0]"},
		{"discrete mixture 20 (0)", "for k in range(2){m[k] ~ normal(0,10)}; for i in range(20){ z[i] ~ bernoulli(0.5); obs(normal(m[z[i]],1), 4*(-1)^i+sin(i))}", "m[0]"},
		{"discrete mixture 100 (0)", "for k in range(2){m[k] ~ normal(0,10)}; for i in range(100){ z[i] ~ bernoulli(0.5); obs(normal(m[z[i]],1), 4*(-1)^i+sin(i))}", "m[0]"},
		{"hmm 100", "z[0] ~ bernoulli(0.5); for t in range(1,100){ z[t] ~ bernoulli(0.1+0.8*z[t-1]); obs(normal(z[t],0.7), sin(t/5)>0)}", "z[50]"},
		{"stoch vol 150", "mu ~ normal(0,2); s ~ halfnormal(0.5); e[0] ~ normal(0,1); h[0] := e[0]*s; for t in range(1,150){ e[t] ~ normal(0,1); h[t] := 0.9*h[t-1]+s*e[t]; obs(normal(0,exp((mu+h[t])/2)), sin(t*t)*(1+(t>70)))}", "s"},
		{"nonlinear ssm 300", "x[0] ~ normal(0,1); for t in range(1,300){ x[t] ~ normal(0.9*x[t-1]+tanh(x[t-1]),0.5); obs(normal(x[t],1), 3*sin(t/9))}", "x[100]"},
		{"300 dims one bimodal (x mean~1.6)", "for i in range(300){z[i] ~ gamma(3,1)}; x ~ normal(1,3); obs(normal(x*x,0.1),9)", "x"},
		{"300 normal one bimodal", "for i in range(300){z[i] ~ normal(0,1); obs(normal(z[i],1),1)}; x ~ normal(1,3); obs(normal(x*x,0.1),9)", "x"},
		{"300 dims far bimodal (5 or 15)", "for i in range(300){z[i] ~ gamma(3,1)}; x ~ normal(10,5); obs(normal(square(x-10),0.5),25)", "x"},
		{"40 dims far bimodal (10)", "for i in range(40){z[i] ~ gamma(3,1)}; x ~ normal(10,5); obs(normal(square(x-10),0.5),25)", "x"},
		{"ring (0)", "x ~ normal(0,3); y ~ normal(0,3); obs(normal(sqrt(x*x+y*y),0.02),4)", "x"},
		{"banana", "x ~ normal(0,2); y ~ normal(x*x,0.05); obs(normal(y,1),3)", "x"},
		{"binomial n", "n ~ poisson(50); p ~ beta(2,2); obs(binomial(n,p),[20,25,22])", "n"},
		{"vague gamma (2.5?)", "tau ~ gamma(0.001,0.001); m ~ normal(0,1000); obs(normal(m,1/sqrt(tau)),[1,2,3,4])", "m"},
		{"sparse gamma", "x ~ gamma(0.01,1); obs(poisson(x),0)", "x"},
		{"horseshoe", "tau ~ halfcauchy(1); for i in range(10){ l[i] ~ halfcauchy(1); z[i] ~ normal(0,1); b[i] := z[i]*l[i]*tau; obs(normal(b[i],1), 8*(i<2))}", "b[0]"},
		{"truncation (0.798)", "x ~ normal(0,1); factor(if (x>0) 0 else -inf)", "x"},
		{"rare event (5.19)", "x ~ normal(0,1); obs(bernoulli(x>5),1)", "x"},
		{"rare event (8.12)", "x ~ normal(0,1); obs(bernoulli(abs(x+0.05)>8),1)", "x"},
		{"neg sd", "s ~ normal(1,1); obs(normal(0,s),[1,-1,0.5])", "s"},
		{"flat uniform obs", "t ~ halfflat(); obs(uniform(0,t),[3,7,9,2,5])", "t"},
		{"exp growth", "a ~ normal(0,10); b ~ normal(0,3); s ~ exponential(1); for i in range(20){ obs(normal(a*exp(b*i/10),s), 2*exp(i/8)+sin(i))}", "b"},
		{"laplace lasso", "for k in range(3){b[k] ~ laplace(0,0.2)}; for i in range(30){obs(laplace(b[0]+b[1]*sin(i)+b[2]*cos(i),1),sin(i)+cos(3*i))}", "b[1]"},
		{"freq", "f ~ uniform(0,50); ph ~ uniform(0,6.2832); A ~ halfnormal(2); for i in range(40){ obs(normal(A*sin(f*(i+sin(i*i))/2+ph),0.3), sin(17.3*(i+sin(i*i))/2+1))}", "f"},
		{"cauchy location", "x ~ flat(); obs(cauchy(x,0.1),[-30,-29.8,50,50.3])", "x"},
		{"derived inf", "x ~ normal(0,1); y := 1/(x>0)", "x"},
		{"derived nan", "x ~ normal(0,1); y := log(x)", "x"},
		{"rare bern", "x ~ bernoulli(0.00001)", "x"},
	} {
		if !strings.Contains(c[0], os.Getenv("M")) {
			continue
		}
		ctx, cancel := context.WithTimeout(t.Context(), 25*time.Second)
		at := experiment.CPUTime()
		r, err := infer.Posterior(ctx, parse(t, c[1]), infer.Config{Workers: 1})
		cancel()
		fmt.Printf("## %s: %.0f ms err=%.200v\n", c[0], (experiment.CPUTime()-at).Seconds()*1e3, err)
		if r != nil {
			v, _ := r.Draws.Var(c[2])
			fmt.Printf("   %s=%.4g±%.4g ", c[2], v.Mean(), v.SD())
			for _, a := range r.Attempts {
				fmt.Printf("[%.55v %v] ", a, a.Elapsed.Round(1e8))
			}
			fmt.Println()
		}
	}
}
