package divergence

import (
	"math"
	"math/rand/v2"
	"strconv"

	"gonum.org/v1/gonum/floats"
)

// The uncollapsed Dirichlet process mixture of section 4.4, with the concentration 1:
//
//	variance ~ lognormal(0, logVarianceSD)
//	stick[k] ~ uniform(0, 1); mean[k] ~ normal(0, meanSD)     for every k from 0 on
//	P(cluster[i] = k) = stick[k] · Π (1 - stick[j]) over j < k
//	x[i] ~ N(mean[cluster[i]], variance)
const logVarianceSD, meanSD = 2, 3

// dirichletState is a state of the mixture given its first points. Of the endless
// clusters it keeps those up to the last that has a point. The others have their
// prior distribution, and are drawn whenever a move needs them.
type dirichletState struct {
	rand        *rand.Rand
	points      []float64
	variance    float64
	clusters    []cluster
	assignments []int
	weights     []float64 // scratch
}

type cluster struct {
	stick, mean float64
	// These are sums over its points.
	count, sum, squares float64
}

func (c cluster) misfit(mean float64) float64 { return c.squares - 2*mean*c.sum + c.count*mean*mean }

func newDirichletState(points []float64, r *rand.Rand) *dirichletState {
	return &dirichletState{rand: r, points: points, variance: math.Exp(logVarianceSD * r.NormFloat64())}
}

// reach returns cluster k, which is at most one past those that the state has.
func (s *dirichletState) reach(k int) *cluster {
	if k == len(s.clusters) {
		s.clusters = append(s.clusters, cluster{stick: s.rand.Float64(), mean: meanSD * s.rand.NormFloat64()})
	}
	return &s.clusters[k]
}

// forget drops the clusters after the last that has a point.
func (s *dirichletState) forget() {
	for len(s.clusters) > 0 && s.clusters[len(s.clusters)-1].count == 0 {
		s.clusters = s.clusters[:len(s.clusters)-1]
	}
}

// tally adds point i to its cluster's sums, or with the sign -1 takes it out.
func (s *dirichletState) tally(i int, sign float64) {
	c, x := &s.clusters[s.assignments[i]], s.points[i]
	c.count, c.sum, c.squares = c.count+sign, c.sum+sign*x, c.squares+sign*x*x
}

func (s *dirichletState) assign(i, k int) {
	s.tally(i, -1)
	s.assignments[i] = k
	s.tally(i, 1)
}

func (s *dirichletState) priorCluster() int {
	k := 0
	for s.reach(k).stick < s.rand.Float64() {
		k++
	}
	return k
}

// unseen is the log of the share of a sum below which a float64 does not notice a term.
const unseen = -37

// givenPoint draws a cluster for x, and returns the log density of x. It breaks the
// stick until what is left could not change that density, however well it fitted.
func (s *dirichletState) givenPoint(x float64) (chosen int, logDensity float64) {
	s.weights = s.weights[:0]
	for logRest, best := 0.0, math.Inf(-1); logRest > best+unseen; {
		c := s.reach(len(s.weights))
		logWeight := logRest + math.Log(c.stick) - (x-c.mean)*(x-c.mean)/(2*s.variance)
		s.weights, best = append(s.weights, logWeight), max(best, logWeight)
		logRest += math.Log1p(-c.stick)
	}
	total, left := floats.LogSumExp(s.weights), s.rand.Float64()
	for k := 0; k < len(s.weights) && left >= 0; k++ {
		chosen, left = k, left-math.Exp(s.weights[k]-total)
	}
	return chosen, total - math.Log(2*math.Pi*s.variance)/2
}

// extend adds the next point, and returns its term of Equation 128.
func (s *dirichletState) extend() float64 {
	i := len(s.assignments)
	k, logDensity := s.givenPoint(s.points[i])
	s.assignments = append(s.assignments, k)
	s.tally(i, 1)
	s.forget()
	return logDensity
}

// retract undoes extend, and returns the same term.
func (s *dirichletState) retract() float64 {
	i := len(s.assignments) - 1
	_, logDensity := s.givenPoint(s.points[i])
	s.tally(i, -1)
	s.assignments = s.assignments[:i]
	s.forget()
	return logDensity
}

func (s *dirichletState) logLikelihood(variance float64) (total float64) {
	for _, c := range s.clusters {
		total -= (c.misfit(c.mean)/variance + c.count*math.Log(2*math.Pi*variance)) / 2
	}
	return total
}

// dirichletKernel is a move in detailed balance with the state's posterior.
type dirichletKernel func(*dirichletState)

func (s *dirichletState) accept(logRatio float64) bool { return -s.rand.ExpFloat64() < logRatio }

func (s *dirichletState) choices() int { return 1 + 2*len(s.clusters) + len(s.assignments) }

// resimulate proposes any one choice from its prior.
func (s *dirichletState) resimulate() {
	switch i := s.rand.IntN(s.choices()); {
	case i < len(s.assignments):
		s.resimulateAssignment(i)
	case i == len(s.assignments):
		s.resimulateVariance()
	default:
		s.resimulateCluster()
	}
}

func (s *dirichletState) resimulateAssignment(i int) {
	old, before := s.assignments[i], s.choices()
	proposed := s.priorCluster()
	from, to := s.points[i]-s.clusters[old].mean, s.points[i]-s.clusters[proposed].mean
	// forget leaves the dropped clusters in memory, where a rejection finds them.
	all := s.clusters
	s.assign(i, proposed)
	s.forget()
	// The move can change the number of choices, and so the chance of picking this one.
	if !s.accept((from*from-to*to)/(2*s.variance) + math.Log(float64(before)/float64(s.choices()))) {
		s.clusters = all
		s.assign(i, old)
		s.forget()
	}
}

func (s *dirichletState) resimulateVariance() {
	proposed := math.Exp(logVarianceSD * s.rand.NormFloat64())
	if s.accept(s.logLikelihood(proposed) - s.logLikelihood(s.variance)) {
		s.variance = proposed
	}
}

// resimulateCluster proposes one mean or stick.
func (s *dirichletState) resimulateCluster() {
	k := s.rand.IntN(len(s.clusters))
	c := &s.clusters[k]
	if s.rand.IntN(2) == 0 {
		mean := meanSD * s.rand.NormFloat64()
		if s.accept((c.misfit(c.mean) - c.misfit(mean)) / (2 * s.variance)) {
			c.mean = mean
		}
		return
	}
	stick, beyond := s.rand.Float64(), 0.0
	for _, later := range s.clusters[k+1:] {
		beyond += later.count
	}
	if s.accept(c.count*math.Log(stick/c.stick) + beyond*math.Log((1-stick)/(1-c.stick))) {
		c.stick = stick
	}
}

// gibbs draws one point's cluster given everything else.
func (s *dirichletState) gibbs() {
	i := s.rand.IntN(len(s.assignments))
	k, _ := s.givenPoint(s.points[i])
	s.assign(i, k)
	s.forget()
}

func choiceName(label string, i int) string { return label + "[" + strconv.Itoa(i) + "]" }

func (s *dirichletState) output() map[string]float64 {
	output := make(map[string]float64, s.choices())
	output["variance"] = s.variance
	for k, c := range s.clusters {
		output[choiceName("stick", k)], output[choiceName("mean", k)] = c.stick, c.mean
	}
	for i, k := range s.assignments {
		output[choiceName("cluster", i)] = float64(k)
	}
	return output
}

// dirichletStateAt is the inverse of output, for a state that has all the points.
func dirichletStateAt(points []float64, output map[string]float64, r *rand.Rand) *dirichletState {
	s := &dirichletState{rand: r, points: points, variance: output["variance"]}
	for i := range points {
		s.assignments = append(s.assignments, int(output[choiceName("cluster", i)]))
		for k := len(s.clusters); k <= s.assignments[i]; k++ {
			s.clusters = append(s.clusters, cluster{stick: output[choiceName("stick", k)], mean: output[choiceName("mean", k)]})
		}
		s.tally(i, 1)
	}
	return s
}
